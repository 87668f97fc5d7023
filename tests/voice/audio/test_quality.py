"""The measurements of benchmarks/audio.py, on less audio."""

import numpy as np
import pytest

from benchmarks import audio as measure
from benchmarks import signals
from roomkit.voice.audio.dtmf import KEYS
from tests.voice.signals import needs_recordings


@needs_recordings
async def test_echo_is_removed_though_its_source_was_sent_far_ahead_of_playback():
    assert await measure.echo(120) > 25


@needs_recordings
async def test_noise_is_reduced_and_speech_is_kept():
    noise, speech = await measure.denoising()
    assert noise > 9
    assert speech < 3


@needs_recordings
async def test_quiet_and_loud_callers_come_out_alike():
    assert abs(await measure.gain(-40) - await measure.gain(-20)) < 6


@needs_recordings
async def test_recorded_speech_is_found_in_noise():
    recordings = [clip for speaker in signals.SPEAKERS for clip in signals.clips(speaker, 3)]
    assert await measure.vad_recall(recordings, 10) == 1


async def test_noise_hum_and_tones_are_not_speech():
    assert await measure.false_starts(4) == 0


async def test_all_sixteen_keys_are_found_in_noise():
    assert await measure.keys_in_noise(10, 3) == 1


@pytest.mark.parametrize(
    "fault", [{"detune": 0.985}, {"detune": 1.015}, {"twist": -8}, {"twist": 4}]
)
async def test_keys_from_an_imperfect_keypad_are_found(fault):
    assert await measure.digits(signals.keys(KEYS, **fault)) == KEYS


@pytest.mark.parametrize(
    "fault", [{"detune": 0.965}, {"detune": 1.035}, {"twist": -15}, {"ms": 20}]
)
async def test_tones_that_only_resemble_keys_are_not(fault):
    assert await measure.digits(signals.keys(KEYS, **fault)) == ""


async def test_a_repeated_key_counts_twice_and_a_dropout_does_not():
    assert await measure.digits(signals.keys("555", 40, 40)) == "555"
    assert await measure.digits(signals.keys("55", 300, 10)) == "5"


@needs_recordings
async def test_speech_presses_no_key():
    talk = [clip for speaker in signals.SPEAKERS for clip in signals.clips(speaker, 8)]
    assert await measure.digits(np.concatenate(talk)) == ""


@needs_recordings
async def test_two_unlike_voices_are_told_apart_with_no_model():
    voices = {"one": signals.clips("english", 8, skip=40), "other": signals.clips("novel")}
    assert await measure.diarization(voices) >= 0.9
