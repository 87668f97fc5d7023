"""What audio is: its format, and a piece of it."""

from dataclasses import dataclass, field
from typing import Any

from roomkit.errors import InvalidInput

SAMPLE_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000)
PCM = "pcm_s16le"
_WIDTHS = {PCM: 2, "pcm_f32le": 4, "mulaw": 1, "alaw": 1}
_SPELLINGS = {
    **dict.fromkeys(("pcm", "pcm16", "s16le", "linear16"), PCM),
    **dict.fromkeys(("f32le", "float32"), "pcm_f32le"),
    **dict.fromkeys(("ulaw", "mu_law", "pcmu", "pcm_mulaw", "g711_ulaw", "audio/x_mulaw"), "mulaw"),
    **dict.fromkeys(("a_law", "pcma", "pcm_alaw", "g711_alaw", "audio/x_alaw"), "alaw"),
}


@dataclass(frozen=True, slots=True)
class AudioFormat:
    """`codec` is pcm_s16le, pcm_f32le, mulaw or alaw, or a usual spelling such as PCMU."""

    sample_rate: int = 16000
    channels: int = 1
    codec: str = PCM

    def __post_init__(self) -> None:
        codec = str(self.codec).strip().lower().replace("-", "_")
        codec = _SPELLINGS.get(codec, codec)
        if codec not in _WIDTHS:
            raise InvalidInput(f"the audio codec must be one of: {', '.join(_WIDTHS)}")
        if self.sample_rate not in SAMPLE_RATES:
            rates = ", ".join(map(str, SAMPLE_RATES))
            raise InvalidInput(f"the sample rate must be one of: {rates}")
        if self.channels not in (1, 2):
            raise InvalidInput("audio must have 1 or 2 channels")
        object.__setattr__(self, "codec", codec)
        object.__setattr__(self, "sample_rate", int(self.sample_rate))
        object.__setattr__(self, "channels", int(self.channels))

    @property
    def sample_width(self) -> int:
        return _WIDTHS[self.codec]

    @property
    def stride(self) -> int:
        """Bytes in one sample of every channel."""
        return _WIDTHS[self.codec] * self.channels

    def duration_ms(self, size: int) -> float:
        """How long `size` bytes last."""
        return size * 1000 / (self.stride * self.sample_rate)

    def size(self, duration_ms: float) -> int:
        """Bytes in `duration_ms`, to the nearest whole sample."""
        return round(duration_ms * self.sample_rate / 1000) * self.stride


@dataclass(frozen=True, slots=True)
class Aligned:
    """When a word or character is spoken, counted from the start of its synthesis.

    Joined with nothing between them, the `text`s give what was spoken.
    """

    text: str
    start_ms: float
    end_ms: float


@dataclass(slots=True)
class AudioFrame:
    """A piece of audio. From a transport or a TTS provider it may end in mid-sample."""

    data: bytes = field(repr=False)
    format: AudioFormat = AudioFormat()
    timestamp_ms: float | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    alignment: tuple[Aligned, ...] = field(default=(), repr=False)

    @property
    def sample_rate(self) -> int:
        return self.format.sample_rate

    @property
    def channels(self) -> int:
        return self.format.channels

    @property
    def sample_width(self) -> int:
        return self.format.sample_width

    @property
    def duration_ms(self) -> float:
        return self.format.duration_ms(len(self.data))

    def with_data(self, data: bytes, **metadata: Any) -> "AudioFrame":
        """The same moment with other samples, and `metadata` added."""
        merged = {**self.metadata, **metadata}
        return AudioFrame(data, self.format, self.timestamp_ms, merged, self.alignment)


AudioChunk = AudioFrame


class Chunker:
    """Cuts a stream of bytes into pieces of `size`, and keeps what is left for the next call."""

    __slots__ = ("_rest", "_size")

    def __init__(self, size: int) -> None:
        self._size = size
        self._rest = b""

    def cut(self, data: bytes) -> list[bytes]:
        data, size = self._rest + data, self._size
        whole = len(data) - len(data) % size
        self._rest = data[whole:]
        return [data[at : at + size] for at in range(0, whole, size)]

    def flush(self) -> bytes:
        rest, self._rest = self._rest, b""
        return rest
