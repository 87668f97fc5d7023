"""Between bytes and numbers: PCM, G.711, levels and WAV."""

import math
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from roomkit.voice.audio.format import PCM, AudioFormat, AudioFrame

Samples = NDArray[Any]
FULL_SCALE = 32768.0
SILENCE_DB = -96.0
_WAV_TAGS = {PCM: 1, "pcm_f32le": 3, "alaw": 6, "mulaw": 7}


def _mulaw() -> tuple[Samples, Samples]:
    code = ~np.arange(256) & 0xFF
    size = ((((code & 15) << 3) + 132) << ((code >> 4) & 7)) - 132
    linear = np.arange(65536).astype(np.int16).astype(int) >> 2
    biased = np.minimum(np.abs(linear), 8158) + 33
    segment = np.log2(biased).astype(int) - 5
    packed = (segment << 4) | ((biased >> (segment + 1)) & 15)
    return np.where(code & 128, -size, size), packed ^ np.where(linear < 0, 0x7F, 0xFF)


def _alaw() -> tuple[Samples, Samples]:
    code = np.arange(256) ^ 0x55
    step, segment = ((code & 15) << 4) + 8, (code >> 4) & 7
    size = np.where(segment, (step + 256) << np.maximum(segment - 1, 0), step)
    linear = np.arange(65536).astype(np.int16).astype(int) >> 3
    magnitude = np.where(linear < 0, ~linear, linear)
    segment = np.log2(np.maximum(magnitude, 16)).astype(int) - 4
    packed = (segment << 4) | ((magnitude >> np.maximum(segment, 1)) & 15)
    return np.where(code & 128, size, -size), packed ^ np.where(linear < 0, 0x55, 0xD5)


#: By codec: the sample for each byte, and the byte for each sample read as unsigned.
_G711 = {
    codec: (expand.astype("<i2"), compress.astype(np.uint8))
    for codec, (expand, compress) in (("mulaw", _mulaw()), ("alaw", _alaw()))
}


def decode(data: bytes, codec: str = PCM) -> Samples:
    """Whole samples, as 16-bit integers."""
    if codec == PCM:
        return np.frombuffer(data, "<i2")
    if codec in _G711:
        return _G711[codec][0].take(np.frombuffer(data, np.uint8))
    return quantize(np.nan_to_num(np.frombuffer(data, "<f4")).clip(-1, 1) * FULL_SCALE)


def encode(samples: Samples, codec: str = PCM) -> bytes:
    """`samples` are on the 16-bit scale; they are rounded and clipped if they need it."""
    if samples.dtype != np.int16:
        samples = quantize(samples)
    if codec == PCM:
        return samples.tobytes()
    if codec in _G711:
        return _G711[codec][1].take(samples.view("<u2")).tobytes()
    return (samples / FULL_SCALE).astype("<f4").tobytes()


def quantize(samples: Samples) -> Samples:
    rounded = np.rint(samples)
    # Several times faster than `clip` on arrays of this size.
    np.minimum(rounded, 32767.0, out=rounded)
    np.maximum(rounded, -32768.0, out=rounded)
    return np.asarray(rounded, "<i2")


def to_floats(data: bytes) -> Samples:
    """16-bit PCM as float32 between -1 and 1, which is what models take."""
    return decode(data) / np.float32(FULL_SCALE)


def from_floats(samples: Any) -> bytes:
    return encode(np.asarray(samples, np.float32) * FULL_SCALE)


def level_db(frame: AudioFrame) -> float:
    """The RMS level in dBFS: 0 for a full-scale square wave, -96 for silence."""
    whole = len(frame.data) - len(frame.data) % frame.sample_width
    samples = decode(frame.data[:whole], frame.format.codec).astype(np.float32)
    power = float(samples @ samples) / max(len(samples), 1) / FULL_SCALE**2
    return max(10 * math.log10(power), SILENCE_DB) if power else SILENCE_DB


def wav_header(format: AudioFormat, size: int) -> bytes:
    """For `size` bytes of audio. Past 4 GiB it says the most that the format can."""
    size, rate, stride = min(size, 0xFFFFFFFF - 36), format.sample_rate, format.stride
    shape = (format.channels, rate, rate * stride, stride, 8 * format.sample_width)
    description = struct.pack("<4sIHHIIHH", b"fmt ", 16, _WAV_TAGS[format.codec], *shape)
    opening = struct.pack("<4sI4s", b"RIFF", 36 + size, b"WAVE")
    return opening + description + struct.pack("<4sI", b"data", size)


def to_wav(frame: AudioFrame) -> bytes:
    return wav_header(frame.format, len(frame.data)) + frame.data
