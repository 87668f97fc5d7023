"""Test signals, on the 16-bit scale. Recorded speech is read where Debian's packages put it."""

import wave
from pathlib import Path

import numpy as np

from roomkit.voice.audio import AudioFormat, AudioFrame, convert
from roomkit.voice.audio.dtmf import COLUMNS, KEYS, ROWS
from roomkit.voice.audio.samples import FULL_SCALE, Samples, decode, encode

RATE = 16000
PACKAGES = (
    "pocketsphinx-testdata asterisk-core-sounds-en-wav asterisk-core-sounds-fr-wav"
    " asterisk-core-sounds-it-wav"
)
_SPHINX, _ASTERISK = Path("/usr/share/pocketsphinx/test/data"), Path("/usr/share/asterisk/sounds")
SPEAKERS = {
    "english": _ASTERISK / "en_US_f_Allison",
    "french": _ASTERISK / "fr_CA_f_June",
    "italian": _ASTERISK / "it_IT_m_Carlo",
    "novel": _SPHINX / "librivox",
    "cards": _SPHINX / "cards",
}
_NOT_SPEECH = ("tone", "beep", "monkeys", "confbridge-join", "confbridge-leave")


def installed() -> bool:
    return all(any(folder.glob("*.wav")) for folder in SPEAKERS.values())


def clips(speaker: str, most: int | None = None, *, skip: int = 0) -> list[Samples]:
    """That speaker's recordings of 1 to 8 seconds, in order of name, at 16 kHz."""
    found: list[Samples] = []
    for path in sorted(SPEAKERS[speaker].glob("*.wav")):
        with wave.open(str(path)) as file:
            rate, count = file.getframerate(), file.getnframes()
            if not 1 <= count / rate <= 8 or any(word in path.stem for word in _NOT_SPEECH):
                continue
            if (skip := skip - 1) < 0:
                frame = AudioFrame(file.readframes(count), AudioFormat(rate))
                found.append(decode(convert(frame, AudioFormat(RATE)).data).astype(float))
        if len(found) == most:
            break
    return found


def db(signal: Samples) -> float:
    return float(10 * np.log10(np.mean(np.square(signal / FULL_SCALE)) + 1e-20))


def at_level(signal: Samples, level: float) -> Samples:
    return signal * 10 ** ((level - db(signal)) / 20)


def noise(count: int, level: float, seed: int = 0) -> Samples:
    return at_level(np.random.default_rng(seed).normal(size=count), level)


def sine(hertz: float, ms: float, level: float = -12, rate: int = RATE) -> Samples:
    return at_level(np.sin(2 * np.pi * hertz * np.arange(int(rate * ms / 1000)) / rate), level)


def quiet(ms: float) -> Samples:
    return np.zeros(int(RATE * ms / 1000))


def keys(
    digits: str, ms: float = 50, gap_ms: float = 50, *, detune: float = 1.0, twist: float = 0.0
) -> Samples:
    """Key presses at -17 dBFS, after a pause that is no whole number of frames."""
    parts = [quiet(107)]
    for digit in digits:
        row, column = divmod(KEYS.index(digit), 4)
        low, high = sine(ROWS[row] * detune, ms), sine(COLUMNS[column] * detune, ms, -12 + twist)
        parts += [at_level(low + high, -17), quiet(gap_ms)]
    return np.concatenate([*parts, quiet(200)])


def by_telephone(signal: Samples) -> bytes:
    return convert(AudioFrame(encode(signal)), AudioFormat(8000, codec="mulaw")).data
