"""The state machine alone, its detectors, and the splitting of sentences."""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from roomkit.providers.scripted import ScriptedProvider
from roomkit.voice import (
    BackchannelContext,
    InterruptionConfig,
    LLMTurnDetector,
    PhraseBackchannelDetector,
    TurnContext,
    TurnDecision,
    VoiceOptions,
)
from roomkit.voice.sentences import SentenceSplitter, split
from roomkit.voice.turns import Backchannel, Commit, Evaluate, Interrupt, TurnMachine

STRATEGIES = ("immediate", "confirmed", "semantic", "disabled")
quick = settings(derandomize=True, database=None, deadline=None, max_examples=100)


def machine(strategy="confirmed", has_detector=False, **config):
    interruption = InterruptionConfig(strategy=strategy, **config)
    classify = PhraseBackchannelDetector().classify
    return TurnMachine(VoiceOptions(), interruption, classify, has_detector=has_detector)


def say(turns, now, text, ms=600):
    return [
        *turns.speech_started(now, 250),
        *turns.voiced(now, ms - 250),
        *turns.speech_ended(now),
        *turns.transcribed(now, text),
    ]


def kinds(actions):
    return [type(action) for action in actions]


@pytest.mark.parametrize(
    ("strategy", "text", "ms", "expected"),
    [
        ("immediate", "ok", 250, [Interrupt, Commit]),
        ("confirmed", "ok", 280, [Backchannel]),
        ("confirmed", "ok", 300, [Interrupt, Commit]),
        ("semantic", "Uh-huh, okay.", 800, [Backchannel]),
        ("semantic", "Stop", 280, [Interrupt, Commit]),
        ("semantic", "", 800, []),
        ("semantic", "", 1200, [Interrupt]),
        ("disabled", "Stop it now", 3000, []),
    ],
)
def test_speech_over_a_reply(strategy, text, ms, expected):
    (turns := machine(strategy)).playback_started(0)
    assert kinds(say(turns, 1, text, ms)) == expected
    assert kinds(turns.playback_ended(9)) == ([Commit] if strategy == "disabled" else [])


def test_a_partial_transcript_interrupts_sooner():
    (turns := machine("semantic")).playback_started(0)
    assert turns.speech_started(1, 250) + turns.partial(1, "okay") == []
    assert turns.partial(1, "okay but") == [Interrupt()]


def test_an_interruption_waits_for_the_threshold():
    (turns := machine(barge_in_threshold_ms=500)).playback_started(0)
    assert (say(turns, 0.1, "Stop"), turns.deadline) == ([], 0.5)
    assert kinds(turns.tick(0.5)) == [Interrupt, Commit]


def test_a_short_answer_at_the_very_end_of_a_reply_is_a_turn():
    (turns := machine()).playback_started(0)
    turns.speech_started(1, 250)
    turns.playback_ended(1.1)
    assert kinds(turns.speech_ended(1.6) + turns.transcribed(1.7, "Yes")) == [Commit]


@pytest.mark.parametrize(
    ("strategy", "expected"), [("immediate", [Interrupt()]), ("confirmed", [])]
)
def test_the_transports_own_signal(strategy, expected):
    (turns := machine(strategy)).playback_started(0)
    assert turns.barge_in(1) == expected


@pytest.mark.parametrize(
    "noise", ["", " ", "...", "[BLANK_AUDIO]", "(dog barking).", "*cough*", "♪"]
)
def test_noise_is_no_turn(noise):
    turns = machine()
    assert (say(turns, 0, noise), turns.state, turns.holds_floor) == ([], "idle", False)


@pytest.mark.parametrize(
    ("later", "answered", "resumes"), [(4.9, False, True), (5.1, False, False), (2, True, False)]
)
def test_the_grace_period(later, answered, resumes):
    say(turns := machine(), 0, "A table")
    assert turns.state == "waiting"
    if answered:
        turns.playback_started(0.5)
        turns.playback_ended(1)
    assert say(turns, later, "for two") == [Commit("for two", 600, "silence", resumes)]


def test_speech_that_begins_before_the_last_transcript_joins_it():
    turns = machine()
    for now in (0, 1):
        turns.speech_started(now, 300)
        turns.speech_ended(now + 0.8)
    assert turns.transcribed(2, "One") == []
    assert turns.transcribed(3, "two") == [Commit("One two", 600, "silence")]


def test_a_stale_verdict_is_ignored_and_a_wait_is_capped():
    turns = machine(has_detector=True)
    (old,), (new,) = say(turns, 0, "I"), say(turns, 1, "want")
    assert turns.judged(1, old.number, TurnDecision(True)) == []
    assert turns.judged(1, new.number, TurnDecision(False, suggested_wait_ms=1e9)) == []
    assert turns.tick(turns.deadline) == [Commit("I want", 1200, "waited")]
    assert turns.deadline == 3 + 5


def test_a_turn_that_never_ends_is_cut():
    turns = machine(has_detector=True)
    turns.speech_started(0, 30_000)
    turns.speech_ended(30)
    turns.speech_started(30, 20)
    assert turns.transcribed(31, "On and on") == [Commit("On and on", 30_000, "too_long")]


@quick
@given(
    st.sampled_from(STRATEGIES),
    st.booleans(),
    st.lists(
        st.sampled_from(["start", "voice", "end", "text", "play", "stop", "yes", "no", "wait"])
    ),
)
def test_no_order_of_events_loses_or_repeats_words_or_keeps_the_floor(strategy, detector, steps):
    turns, now, playing, speaking, untranscribed = machine(strategy, detector), 0, False, False, 0
    said, accounted, question = [], [], 0
    for step in [*steps, "end", *["text"] * len(steps), "stop", "yes", "wait"]:
        now, actions = now + 0.1, []
        if step == "start" and not speaking:
            speaking, actions = True, turns.speech_started(now, 250)
        elif step == "voice":
            actions = turns.voiced(now, 200)
        elif step == "end" and speaking:
            speaking, untranscribed, actions = False, untranscribed + 1, turns.speech_ended(now)
        elif step == "text" and untranscribed:
            said.append(f"w{len(said)}")
            untranscribed, actions = untranscribed - 1, turns.transcribed(now, said[-1])
        elif step == "play" and not (playing or turns.holds_floor):
            playing, actions = True, turns.playback_started(now)
        elif step == "stop" and playing:
            playing, actions = False, turns.playback_ended(now)
        elif step in ("yes", "no"):
            actions = turns.judged(now, question, TurnDecision(step == "yes"))
        elif step == "wait":
            actions = turns.tick(now := now + 3)
        for action in actions:
            if isinstance(action, Interrupt):
                assert playing
                playing = False
            elif isinstance(action, Evaluate):
                question = action.number
            else:
                accounted += action.text.split()
    assert sorted(accounted) == sorted(said)
    assert not turns.holds_floor


async def never(said):
    await asyncio.Event().wait()


@pytest.mark.parametrize(
    ("replies", "text", "reason"),
    [
        (["Incomplete."], "My number is five five", "semantic_incomplete"),
        (["complete"], "That is what it is made of", "semantic_complete"),
        (["incomplete"], "Is it?", "question_or_exclamation"),
        (never, "I went to the", "dangling_word"),
        ([RuntimeError()], "Hello there", "silence"),
        (["Who knows"], "Well,", "trails_off"),
    ],
)
async def test_a_model_judges_turns_within_its_time(replies, text, reason):
    detector = LLMTurnDetector(ScriptedProvider(replies), timeout=0.02)
    assert (await detector.evaluate(TurnContext(text))).reason == reason


@pytest.mark.parametrize(
    ("text", "expected"), [("Mm-hmm.", True), ("D’accord", True), ("Right?", False), ("No", False)]
)
def test_backchannels(text, expected):
    verdict = PhraseBackchannelDetector().classify(BackchannelContext(400, text))
    assert verdict.is_backchannel == expected


SPLITS = {
    "Dr. Example is in at 9 a.m. today.": ["Dr. Example is in at 9 a.m. today."],
    "We open at 9 a.m. Come early!": ["We open at 9 a.m.", "Come early!"],
    "It is $3.50 at x.example. OK?": ["It is $3.50 at x.example.", "OK?"],
    'He said "Go." Well... maybe not.': ['He said "Go."', "Well... maybe not."],
    "# Steps\n1. Open it.\n- **Press. Hold.** Done 😎": [
        "Steps",
        "1. Open it.",
        "Press.",
        "Hold.",
        "Done",
    ],
    "Run:\n```sh\nrm -r x. y\n```\nThen `ls`.": ["Run:", "Then ls."],
    "See [Help. Now](https://x.example/a_(b)) &amp; go.": ["See Help. Now & go."],
    "| a | b |\n|---|---|\n| 1 | 2 |": ["a, b", "1, 2"],
    "_Is_ my_name 2*3 or 2 * 3, if a < b?": ["Is my_name 2 * 3 or 2 * 3, if a < b?"],
    "你好。「再见！」好": ["你好。", "「再见！」", "好"],
}


@pytest.mark.parametrize("size", [1, 3, 1000])
@pytest.mark.parametrize("text", SPLITS)
def test_sentences_do_not_depend_on_how_the_text_comes(text, size):
    splitter = SentenceSplitter()
    found = [s for at in range(0, len(text), size) for s in splitter.feed(text[at : at + size])]
    assert found + splitter.flush() == SPLITS[text]


def test_short_sentences_can_be_joined_and_endless_ones_are_cut():
    assert split("Hi. Yes. That is right. Ok.", min_chars=8) == [
        "Hi. Yes.",
        "That is right.",
        "Ok.",
    ]
    parts = split(endless := "one more, " * 200)
    assert (max(map(len, parts)) <= 300, " ".join(parts)) == (True, endless.strip())
