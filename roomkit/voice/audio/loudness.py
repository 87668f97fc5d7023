"""A post-processor that makes different voices and engines equally loud."""

import math

import numpy as np

from roomkit.errors import ConfigurationError
from roomkit.voice.audio.format import AudioFormat, AudioFrame
from roomkit.voice.audio.samples import FULL_SCALE, Samples, encode, to_floats
from roomkit.voice.audio.stages import AudioFilter, AudioPostProcessor

_BLOCK_MS = 20
_MEMORY_MS = 2000
_PAUSE_POWER = 10 ** (-55 / 10)
_CEILING = 0.95


class VolumeNormalizer(AudioPostProcessor):
    """Steers the RMS level of speech to `target_db` (dBFS), and never clips."""

    def __init__(self, *, target_db: float = -20.0, max_gain_db: float = 20.0) -> None:
        if not (-60 <= target_db <= 0 and max_gain_db >= 0):
            raise ConfigurationError("target_db must be from -60 to 0, and max_gain_db 0 or more")
        self._target, self._most = 10 ** (target_db / 20), 10 ** (max_gain_db / 20)

    def open(self, format: AudioFormat) -> AudioFilter:
        return _Leveller(format.sample_rate, self._target, self._most)


class _Leveller:
    def __init__(self, rate: int, target: float, most: float) -> None:
        self._block, self._memory = rate * _BLOCK_MS // 1000, rate * _MEMORY_MS // 1000
        self._target, self._most = target, most
        self._gain, self._power, self._heard = 1.0, 0.0, 0

    def process(self, frame: AudioFrame) -> AudioFrame:
        samples = to_floats(frame.data)
        for at in range(0, len(samples), self._block):
            self._level(samples[at : at + self._block])
        return frame.with_data(encode(samples * FULL_SCALE))

    def _level(self, block: Samples) -> None:
        power, gain = float(block @ block) / len(block), self._gain
        if power > _PAUSE_POWER:
            self._heard = min(self._heard + len(block), self._memory)
            self._power += (power - self._power) * len(block) / self._heard
            gain = min(self._target / math.sqrt(self._power), self._most)
        safe = _CEILING / max(float(np.abs(block).max()), 1e-6)
        start, self._gain = min(self._gain, safe), min(gain, safe)
        block *= np.linspace(start, self._gain, len(block))  # a step would click
