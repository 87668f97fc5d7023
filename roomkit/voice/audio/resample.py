"""Conversion between formats, for a stream that arrives in pieces of any size."""

import math
from functools import cache

import numpy as np

from roomkit.voice.audio.format import AudioFormat, AudioFrame
from roomkit.voice.audio.samples import Samples, decode, encode

_HALF_WIDTH = 32  # in samples of the lower rate; this is the delay
_CUTOFF = 0.92  # of the lower Nyquist frequency, so that the stop band begins at it
_KAISER_BETA = 8.0
_BLOCK = 4096


@cache
def _filter_bank(up: int, down: int) -> Samples:
    """One row for each phase, oldest sample first."""
    wider = max(up, down)
    at = np.arange(-_HALF_WIDTH * wider, _HALF_WIDTH * wider + 1)
    taps = np.sinc(at * _CUTOFF / wider) * np.kaiser(len(at), _KAISER_BETA)
    taps = np.pad(taps * up / taps.sum(), (0, -len(taps) % up))
    # On this grid every sum is exact in a float64, so no way of cutting the input changes a bit.
    taps = np.rint(taps * 2**24) / 2**24
    return np.ascontiguousarray(taps.reshape(-1, up).T[:, ::-1])


class _Polyphase:
    __slots__ = ("_bank", "_down", "_history", "_next", "_up")

    def __init__(self, source: int, target: int) -> None:
        common = math.gcd(source, target)
        self._up, self._down = target // common, source // common
        self._bank = _filter_bank(self._up, self._down)
        self._history: Samples = np.zeros(self._bank.shape[1] - 1)
        #: Where the next output falls, in 1/up of a sample from the start of the next input.
        self._next = 0

    def run(self, samples: Samples) -> Samples:
        count, up, down = len(samples), self._up, self._down
        if count > _BLOCK:
            blocks = range(0, count, _BLOCK)
            return np.concatenate([self.run(samples[at : at + _BLOCK]) for at in blocks])
        signal = np.concatenate((self._history, samples))
        self._history = signal[count:].copy()
        if down == 1:
            out = np.empty(count * up)
            for phase in range(up):
                out[phase::up] = np.correlate(signal, self._bank[phase])
            return out
        first, self._next = self._next, (self._next - count * up) % down
        if up == 1:
            return np.correlate(signal, self._bank[0])[first::down]
        starts, phases = np.divmod(np.arange(first, count * up, down), up)
        windows = np.lib.stride_tricks.sliding_window_view(signal, self._bank.shape[1])
        return np.asarray(np.einsum("ij,ij->i", windows[starts], self._bank[phases]))


class Resampler:
    """Converts one stream's rate, channels and codec. Stereo is mixed down to mono on the way.

    The output is the same however the input is cut, even in mid-sample. It lags by `delay_ms`.
    """

    __slots__ = ("_filter", "_same", "_spare", "_used", "source", "target")

    def __init__(self, source: AudioFormat, target: AudioFormat) -> None:
        self.source, self.target = source, target
        self._same = source == target
        self.reset()

    @property
    def delay_ms(self) -> float:
        lower = min(self.source.sample_rate, self.target.sample_rate)
        return _HALF_WIDTH * 1000 / lower if self._filter else 0.0

    def reset(self) -> None:
        """Drop what is held back, as when an utterance is cut short."""
        rates = self.source.sample_rate, self.target.sample_rate
        self._filter = None if rates[0] == rates[1] else _Polyphase(*rates)
        self._spare = b""
        self._used = False

    def process(self, data: bytes) -> bytes:
        data = self._spare + data
        whole = len(data) - len(data) % self.source.stride
        data, self._spare = data[:whole], data[whole:]
        if self._same or not data:
            return data
        self._used = True
        samples = decode(data, self.source.codec)
        if self.source.channels == 2:
            samples = samples.reshape(-1, 2).mean(axis=1)
        return self._encode(self._filter.run(samples) if self._filter else samples)

    def flush(self) -> bytes:
        """End the stream: return what the filter holds, and drop any part of a sample."""
        tail = b""
        if self._filter and self._used:
            padding = np.zeros(math.ceil(self.delay_ms * self.source.sample_rate / 1000))
            tail = self._encode(self._filter.run(padding))
        self.reset()
        return tail

    def _encode(self, samples: Samples) -> bytes:
        both = samples.repeat(2) if self.target.channels == 2 else samples
        return encode(both, self.target.codec)


def convert(frame: AudioFrame, target: AudioFormat) -> AudioFrame:
    """A whole clip in another format, with no delay."""
    resampler = Resampler(frame.format, target)
    data = resampler.process(frame.data) + resampler.flush()
    data = data[target.size(resampler.delay_ms) :][: target.size(frame.duration_ms)]
    return AudioFrame(data, target, frame.timestamp_ms, dict(frame.metadata), frame.alignment)
