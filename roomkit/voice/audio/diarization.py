"""Telling a call's speakers apart, an utterance at a time."""

import asyncio
from abc import ABC, abstractmethod
from functools import cache

import numpy as np

from roomkit.errors import ConfigurationError
from roomkit.voice.audio.format import AudioFormat, AudioFrame
from roomkit.voice.audio.resample import convert
from roomkit.voice.audio.samples import Samples, to_floats
from roomkit.voice.audio.stages import (
    DiarizationProvider,
    DiarizationResult,
    SpeakerTracker,
    StageProvider,
)

_RATE = 8000  # so that a voice looks the same by telephone as by any other way
_WINDOW, _HOP, _FFT = 320, 80, 512
_BANDS, _CEPSTRA = 24, 14
_LAGS = range(_RATE // 400, _RATE // 65)
_PITCH_WEIGHT = 2.5
_LEAST_VOICED = 15
_MOST_SECONDS = 10
_MOST_WEIGHT = 20


class SpeakerEmbedder(StageProvider, ABC):
    """Turns speech into a vector. Utterances no further apart than `threshold` are one voice."""

    threshold = 0.5

    @abstractmethod
    def embed(self, utterance: AudioFrame) -> Samples | None:
        """Called in threads, perhaps several at once. `None` if there is too little speech."""

    def distance(self, one: Samples, other: Samples) -> float:
        """The cosine distance, unless a subclass knows better."""
        scale = float(np.linalg.norm(one) * np.linalg.norm(other))
        return 1 - float(one @ other) / scale if scale else 1.0


@cache
def _transforms() -> tuple[Samples, Samples]:
    """From a power spectrum to mel bands, and from those to liftered cepstra."""
    mel = np.log1p(np.fft.rfftfreq(_FFT, 1 / _RATE) / 700)
    edges, step = np.linspace(np.log1p(200 / 700), np.log1p(3500 / 700), _BANDS + 2, retstep=True)
    bands = np.maximum(0, 1 - np.abs(mel[:, None] - edges[1:-1]) / step)
    orders = np.arange(1, _CEPSTRA + 1)
    cosines = np.cos(np.outer(np.arange(_BANDS) + 0.5, orders) * np.pi / _BANDS)
    return bands, cosines * np.sqrt(orders) / _BANDS


class AcousticEmbedder(SpeakerEmbedder):
    """Pitch and average timbre, with no model. It parts unlike voices, and confuses like ones."""

    threshold = 1.7

    def embed(self, utterance: AudioFrame) -> Samples | None:
        clip = utterance.with_data(utterance.data[: utterance.format.size(_MOST_SECONDS * 1000)])
        signal = to_floats(convert(clip, AudioFormat(_RATE)).data)
        if len(signal) < _WINDOW:
            return None
        windows = np.lib.stride_tricks.sliding_window_view(signal, _WINDOW)[::_HOP]
        windows = windows - windows.mean(axis=1, keepdims=True)
        likeness = np.fft.irfft(np.abs(np.fft.rfft(windows, _FFT)) ** 2)
        energy, periodic = likeness[:, 0], likeness[:, _LAGS]
        voiced = (energy > max(energy.max() / 300, 1e-5)) & (periodic.max(axis=1) > 0.45 * energy)
        if voiced.sum() < _LEAST_VOICED:
            return None
        octave = np.median(np.log2(_LAGS.start + periodic[voiced].argmax(axis=1)))
        bands, cosines = _transforms()
        power = np.abs(np.fft.rfft(windows[voiced] * np.hamming(_WINDOW), _FFT)) ** 2
        timbre = np.log(power @ bands + 1e-10).mean(axis=0) @ cosines
        return np.append(timbre, _PITCH_WEIGHT * octave)

    def distance(self, one: Samples, other: Samples) -> float:
        return float(np.linalg.norm(one - other))


class SpeakerDiarizer(DiarizationProvider):
    """Gives an utterance to the nearest voice heard in this call, or else to a new speaker.

    No voiceprint outlives its call.
    """

    def __init__(
        self,
        embedder: SpeakerEmbedder | None = None,
        *,
        threshold: float | None = None,
        max_speakers: int = 8,
    ) -> None:
        self._embedder = embedder or AcousticEmbedder()
        self._threshold = self._embedder.threshold if threshold is None else threshold
        if not (self._threshold > 0 and max_speakers >= 1):
            raise ConfigurationError("threshold must be more than 0, and max_speakers 1 or more")
        self._max_speakers = max_speakers
        self.sample_rates = self._embedder.sample_rates

    async def start(self) -> None:
        await self._embedder.start()

    async def close(self) -> None:
        await self._embedder.close()

    def open(self, format: AudioFormat) -> SpeakerTracker:
        return _Voices(self._embedder, self._threshold, self._max_speakers)


class _Voices:
    def __init__(self, embedder: SpeakerEmbedder, threshold: float, most: int) -> None:
        self._embedder, self._threshold, self._most = embedder, threshold, most
        self._voices: list[tuple[Samples, int]] = []
        self._last: int | None = None
        self._in_order = asyncio.Lock()

    async def identify(self, utterance: AudioFrame) -> DiarizationResult | None:
        async with self._in_order:
            vector = await asyncio.to_thread(self._embedder.embed, utterance)
        if vector is None:
            return None
        distances = (self._embedder.distance(vector, mean) for mean, _ in self._voices)
        distance, who = min(((d, n) for n, d in enumerate(distances)), default=(np.inf, 0))
        new = distance > self._threshold and len(self._voices) < self._most
        if new:
            who = len(self._voices)
            self._voices.append((vector, 1))
        elif distance <= self._threshold:
            mean, weight = self._voices[who]
            weight = min(weight + 1, _MOST_WEIGHT)
            self._voices[who] = mean + (vector - mean) / weight, weight
        changed, self._last = who != self._last, who
        confidence = None if new else min(1.0, max(0.0, 1 - distance / (2 * self._threshold)))
        return DiarizationResult(f"speaker_{who}", confidence, new, changed)
