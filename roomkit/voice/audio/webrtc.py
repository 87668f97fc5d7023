"""Echo cancellation, gain control and noise suppression, by WebRTC's algorithms."""

from collections.abc import Callable
from typing import Any

from roomkit.errors import ConfigurationError, InvalidInput, MissingExtra
from roomkit.voice.audio.format import AudioFormat, AudioFrame
from roomkit.voice.audio.samples import Samples, decode, encode
from roomkit.voice.audio.stages import (
    AECProvider,
    AGCProvider,
    AudioFilter,
    DenoiserProvider,
    EchoFilter,
)

_RATES = (8000, 16000, 32000, 48000)


def _library(feature: str) -> Any:
    try:
        import pywebrtc_audio
    except ImportError:
        raise MissingExtra("voice", feature) from None
    return pywebrtc_audio


def _blocks(frame: AudioFrame) -> Samples:
    if len(frame.data) % frame.format.size(10):  # the library would corrupt it without a word
        raise InvalidInput("WebRTC's stages take frames that last a multiple of 10 ms")
    return decode(frame.data)


class WebRTCAEC(AECProvider):
    """AEC3. It also muffles a caller who talks over the echo: prefer a client's own canceller.

    It finds the echo's delay by itself; `delay_ms` is a hint of where to begin.
    """

    sample_rates = _RATES

    def __init__(self, *, delay_ms: int = 0) -> None:
        if not 0 <= delay_ms <= 500:
            raise ConfigurationError("delay_ms must be between 0 and 500")
        self._make, self._delay_ms = _library(self.name).EchoCanceller, delay_ms

    def open(self, format: AudioFormat) -> EchoFilter:
        return _Canceller(self._make(format.sample_rate, stream_delay_ms=self._delay_ms))


class _Canceller:
    def __init__(self, engine: Any) -> None:
        self._engine = engine
        self._reference = b""

    def feed_reference(self, frame: AudioFrame) -> None:
        self._reference += frame.data

    def process(self, frame: AudioFrame) -> AudioFrame:
        size = len(frame.data)
        far, self._reference = self._reference[:size].ljust(size, b"\0"), self._reference[size:]
        cleaned = self._engine.process(_blocks(frame), decode(far))
        return frame.with_data(encode(cleaned), echo_cancelled=True)


class WebRTCAGC(AGCProvider):
    """AGC2. It brings the peaks of speech towards `target_level_dbfs`, and leaves noise quiet."""

    sample_rates = _RATES

    def __init__(
        self,
        *,
        target_level_dbfs: float = -3.0,
        max_gain_db: float = 30.0,
        db_per_second: float = 12.0,
    ) -> None:
        if not (-60 <= target_level_dbfs <= 0 and 0 < max_gain_db <= 60 and db_per_second > 0):
            raise ConfigurationError(
                "target_level_dbfs must be from -60 to 0, max_gain_db over 0 and up to 60,"
                " and db_per_second over 0"
            )
        self._make = _library(self.name).GainController
        self._options = {
            "headroom_db": -target_level_dbfs,
            "max_gain_db": max_gain_db,
            "max_gain_change_db_per_second": db_per_second,
        }

    def open(self, format: AudioFormat) -> AudioFilter:
        engine = self._make(format.sample_rate, **self._options)
        return _Filter(engine, lambda: {"gain_applied_db": engine.gain_db})


class WebRTCDenoiser(DenoiserProvider):
    """For steady noise. `level` 0 to 3 takes off up to 6, 12, 18 or 21 dB."""

    sample_rates = _RATES

    def __init__(self, *, level: int = 1) -> None:
        if level not in range(4):
            raise ConfigurationError("level must be 0, 1, 2 or 3")
        self._make, self._level = _library(self.name).NoiseSuppressor, level

    def open(self, format: AudioFormat) -> AudioFilter:
        engine = self._make(format.sample_rate, level=self._level)
        return _Filter(engine, lambda: {"denoised": True})


class _Filter:
    def __init__(self, engine: Any, describe: Callable[[], dict[str, Any]]) -> None:
        self._engine, self._describe = engine, describe

    def process(self, frame: AudioFrame) -> AudioFrame:
        data = encode(self._engine.process(_blocks(frame)))
        return frame.with_data(data, **self._describe())
