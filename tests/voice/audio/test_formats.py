import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.audio import resampling
from benchmarks.signals import sine
from roomkit.errors import InvalidInput
from roomkit.testing.speech import silence, tone
from roomkit.voice.audio import AudioFormat, AudioFrame, Resampler, convert, level_db
from roomkit.voice.audio.samples import decode, encode

formats = st.builds(
    AudioFormat,
    st.sampled_from([8000, 16000, 22050, 24000, 44100, 48000]),
    st.sampled_from([1, 2]),
    st.sampled_from(["pcm_s16le", "pcm_f32le", "mulaw", "alaw"]),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(formats, formats, st.lists(st.integers(0, 9001), max_size=8))
def test_any_cutting_of_the_input_gives_the_same_output(source, target, cuts):
    data = np.random.default_rng(0).bytes(9001)
    whole, cut = Resampler(source, target), Resampler(source, target)
    edges = zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True)
    pieces = [cut.process(data[start:end]) for start, end in edges]
    assert all(len(piece) % target.stride == 0 for piece in pieces)
    assert b"".join(pieces) + cut.flush() == whole.process(data) + whole.flush()


def test_a_spare_byte_is_carried_within_an_utterance_and_not_into_the_next():
    data, resampler = tone(125), Resampler(AudioFormat(), AudioFormat())
    assert resampler.process(data[:1001]) + resampler.process(data[1001:2000]) == data[:2000]
    resampler.process(data[:1])
    resampler.flush()
    assert resampler.process(data) == data


@pytest.mark.parametrize("rates", [(8000, 16000), (16000, 8000), (48000, 16000), (22050, 8000)])
def test_resampling_neither_aliases_nor_colours(rates):
    alias, ripple = resampling(*rates)
    assert alias < -78
    assert ripple < 0.1


@pytest.mark.parametrize("rate", [8000, 24000, 48000])
def test_a_converted_clip_keeps_its_length_and_timing(rate):
    clip = convert(AudioFrame(encode(sine(500, 100))), AudioFormat(rate))
    assert clip.duration_ms == 100
    error = decode(clip.data) - sine(500, 100, rate=rate)
    assert np.abs(error[rate // 100 : -rate // 100]).max() < 5


@pytest.mark.parametrize(("codec", "name"), [("mulaw", "ulaw"), ("alaw", "alaw")])
def test_g711_agrees_with_the_standard_library_on_every_value(codec, name):
    with warnings.catch_warnings(action="ignore"):
        audioop = pytest.importorskip("audioop", reason="it left Python in 3.13")
    samples, codes = np.arange(-32768, 32768).astype("<i2"), bytes(range(256))
    assert encode(samples, codec) == getattr(audioop, f"lin2{name}")(samples.tobytes(), 2)
    assert decode(codes, codec).tobytes() == getattr(audioop, f"{name}2lin")(codes, 2)


def test_loud_and_senseless_samples_are_clipped_not_wrapped():
    floats = np.array([2, -2, np.nan, np.inf], "<f4").tobytes()
    assert decode(floats, "pcm_f32le").tolist() == [32767, -32768, 0, 32767]


def test_formats_take_usual_spellings_and_refuse_the_unknown():
    assert AudioFormat(8000, codec="PCMU") == AudioFormat(8000, codec="audio/x-mulaw")
    for wrong, cause in [({"codec": "mp3"}, "codec"), ({"sample_rate": 1}, "rate")]:
        with pytest.raises(InvalidInput, match=cause):
            AudioFormat(**wrong)


def test_levels():
    assert level_db(AudioFrame(encode(sine(440, 100, -20)))) == pytest.approx(-20, abs=0.1)
    assert level_db(AudioFrame(silence(20))) == level_db(AudioFrame(b"\1")) == -96
