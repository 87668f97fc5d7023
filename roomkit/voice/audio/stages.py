"""The interfaces of the stages (RFC 12.3).

A provider is shared by all calls and holds settings and models. `open` gives one call its own
state, which takes the place of the RFC's `reset`. Stages get mono 16-bit PCM.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Literal, Protocol

from roomkit.voice.audio.format import AudioFormat, AudioFrame


class StageProvider:
    #: The rates that it works at, or `None` for any. Another is refused at start-up.
    sample_rates: Collection[int] | None = None

    @property
    def name(self) -> str:
        return type(self).__name__

    async def start(self) -> None:
        """Load what calls will share. It may be called again, with or without a `close`."""

    async def close(self) -> None:
        """Release it."""


class AudioFilter(Protocol):
    def process(self, frame: AudioFrame) -> AudioFrame:
        """Runs on the event loop, so it must take well under a millisecond."""


class EchoFilter(AudioFilter, Protocol):
    def feed_reference(self, frame: AudioFrame) -> None:
        """What the caller is being played while the next frame to `process` is captured."""


class AECProvider(StageProvider, ABC):
    @abstractmethod
    def open(self, format: AudioFormat) -> EchoFilter: ...


class FilterProvider(StageProvider, ABC):
    @abstractmethod
    def open(self, format: AudioFormat) -> AudioFilter: ...


class AGCProvider(FilterProvider):
    """Evens out the caller's level. Frames last 20 ms."""


class DenoiserProvider(FilterProvider):
    """Removes background noise. Frames last 20 ms."""


class AudioPostProcessor(FilterProvider):
    """Changes outbound audio. Frames have any length, and the transport's sample rate."""


#: Takes a piece of the audio, and the probability that it is speech.
Scored = Callable[[AudioFrame, float], None]


class VADStream(ABC):
    """One call's detector. It hands all of its audio back, scored and in order."""

    #: Audio that was fed and waits for its score.
    @property
    def backlog_ms(self) -> float:
        return 0.0

    @abstractmethod
    def feed(self, frame: AudioFrame) -> None:
        """Never waits. Scores come during this call or later, on the event loop."""

    async def drain(self) -> None:  # noqa: B027
        """Wait until there is no backlog."""

    def close(self) -> None:  # noqa: B027
        """No score comes after this."""


class VADProvider(StageProvider, ABC):
    """Only scores audio: the pipeline turns scores into events, as `VADConfig` says."""

    @abstractmethod
    def open(self, format: AudioFormat, scored: Scored) -> VADStream: ...


@dataclass(frozen=True, slots=True)
class DTMFEvent:
    """A key press. `digit` is the real one; `shown` is what may be stored or logged."""

    digit: str = field(repr=False)
    duration_ms: float
    confidence: float | None = None
    source: Literal["inband", "signaling"] = "inband"
    mask: str | None = None

    @property
    def shown(self) -> str:
        return self.mask or self.digit


class ToneListener(Protocol):
    @property
    def sounding(self) -> bool:
        """Whether a key was down at any time in the last frame."""

    def process(self, frame: AudioFrame) -> DTMFEvent | None:
        """Reports a key when it is released."""


class DTMFDetector(StageProvider, ABC):
    @abstractmethod
    def open(self, format: AudioFormat) -> ToneListener: ...


@dataclass(frozen=True, slots=True)
class DiarizationResult:
    """`changed` says that this is not who spoke last, which is true of a call's first speaker."""

    speaker_id: str
    confidence: float | None = None
    is_new_speaker: bool = False
    changed: bool = False


class SpeakerTracker(Protocol):
    async def identify(self, utterance: AudioFrame) -> DiarizationResult | None:
        """`None` if there is too little speech to tell."""


class DiarizationProvider(StageProvider, ABC):
    @abstractmethod
    def open(self, format: AudioFormat) -> SpeakerTracker: ...
