"""Turn-taking as one state machine: facts and the time go in, and what to do comes out. No I/O."""

import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

from roomkit.voice.detectors import BackchannelContext, BackchannelDecision, TurnDecision
from roomkit.voice.options import InterruptionConfig, InterruptionStrategy, VoiceOptions

_NOTE = re.compile(r"\[[^\[\]]*\]|\([^()]*\)|\*+[^*]+\*+")


class TurnState(StrEnum):
    IDLE = "idle"
    LISTENING = "listening"
    #: Speech has ended. Its transcript, or the verdict on it, is awaited.
    DECIDING = "deciding"
    #: A turn is in the room, and the caller can still add to it.
    WAITING = "waiting"
    SPEAKING = "speaking"


@dataclass(frozen=True, slots=True)
class Interrupt:
    """Stop what is playing."""


@dataclass(frozen=True, slots=True)
class Backchannel:
    text: str
    label: str | None


@dataclass(frozen=True, slots=True)
class Evaluate:
    """Ask the turn detector, and hand its verdict to `judged` with this `number`."""

    number: int
    text: str
    speech_ms: float


@dataclass(frozen=True, slots=True)
class Commit:
    """A turn is over. One that `resumes` the last cancels the reply to that, and joins it."""

    text: str
    speech_ms: float
    reason: str
    resumes: bool = False


Action = Interrupt | Backchannel | Evaluate | Commit


@dataclass(slots=True)
class _Segment:
    """One stretch of speech, from its start until it has a transcript."""

    voiced_ms: float
    #: Whether it is said over a reply that it has not interrupted.
    over: bool
    resumes: bool
    muted: bool
    open: bool = True
    text: str | None = None
    audio: bytes | None = None


@dataclass(slots=True)
class _Draft:
    """What the caller has said of a turn so far."""

    resumes: bool
    parts: list[str] = field(default_factory=list)
    speech_ms: float = 0.0
    #: Why it is complete, once it is.
    reason: str | None = None
    question: int | None = None
    wait_until: float | None = None


class TurnMachine:
    """Times are in seconds. Call `tick` at `deadline`. Transcripts come in their speech's order."""

    def __init__(
        self,
        options: VoiceOptions,
        interruption: InterruptionConfig,
        classify: Callable[[BackchannelContext], BackchannelDecision],
        *,
        has_detector: bool = False,
    ) -> None:
        self._options, self._config = options, interruption
        self._classify, self._has_detector = classify, has_detector
        self._segments: deque[_Segment] = deque()
        self._draft: _Draft | None = None
        self._questions = 0
        self._grace_until: float | None = None
        self._playing_since: float | None = None
        self._protected = self._wanted = False

    @property
    def state(self) -> TurnState:
        if self._playing_since is not None:
            return TurnState.SPEAKING
        if self._speaking:
            return TurnState.LISTENING
        if self._segments or self._draft:
            return TurnState.DECIDING
        return TurnState.IDLE if self._grace_until is None else TurnState.WAITING

    @property
    def holds_floor(self) -> bool:
        """While it does, no reply may begin. It is held, not dropped: this may only be noise."""
        return self._draft is not None or any(not each.muted for each in self._segments)

    @property
    def so_far(self) -> tuple[bool, list[str]]:
        """Of the turn being spoken: whether it resumes the last, and its finished parts."""
        if self._draft:
            return self._draft.resumes, list(self._draft.parts)
        return bool(self._segments) and self._segments[0].resumes, []

    @property
    def deadline(self) -> float | None:
        moments = (
            self._grace_until,
            self._draft.wait_until if self._draft else None,
            self._interruptible_at if self._wanted else None,
        )
        return min((moment for moment in moments if moment is not None), default=None)

    def speech_started(self, now: float, voiced_ms: float, *, muted: bool = False) -> list[Action]:
        over = self._playing_since is not None and not self._protected
        resumes = self._grace_until is not None and now < self._grace_until and not muted
        self._segments.append(_Segment(voiced_ms, over and not muted, resumes, muted))
        if self._draft and not muted:
            self._draft.reason = self._draft.question = self._draft.wait_until = None
        return self.voiced(now, 0)

    def voiced(self, now: float, duration_ms: float) -> list[Action]:
        """More of the speech that has started."""
        if segment := self._speaking:
            segment.voiced_ms += duration_ms
            if segment.over and not self._wanted:
                self._wanted = self._doubt(segment) is None
        return self.tick(now)

    def partial(self, now: float, text: str) -> list[Action]:
        if self._segments and _is_speech(text):
            segment = self._segments[0]
            segment.text = text
            if segment.over and self._playing_since is not None and not self._wanted:
                self._wanted = self._doubt(segment) is None
        return self.tick(now)

    def speech_ended(self, now: float, audio: bytes | None = None) -> list[Action]:
        if segment := self._speaking:
            segment.open, segment.audio = False, audio
        return self.tick(now)

    def transcribed(self, now: float, text: str, end_of_turn: bool | None = None) -> list[Action]:
        """The final text of the oldest speech: empty for noise, a failure, or a blocked one."""
        if not self._segments:
            return []
        segment = self._segments.popleft()
        segment.open, segment.text = False, (text := text.strip())
        if not _is_speech(text):
            return self.tick(now)
        if segment.muted:
            return [Commit(text, segment.voiced_ms, "muted"), *self.tick(now)]
        if segment.over:
            if label := self._doubt(segment):
                return [Backchannel(text, label), *self.tick(now)]
            self._wanted = self._playing_since is not None and not self._protected
        draft = self._draft = self._draft or _Draft(segment.resumes)
        draft.parts.append(text)
        draft.speech_ms += segment.voiced_ms
        if draft.speech_ms >= self._options.max_turn_ms:
            draft.reason = "too_long"
        elif end_of_turn is not None and not self._segments:
            self._decide(now, draft, TurnDecision(end_of_turn, reason="recogniser"))
        return self.tick(now)

    def judged(self, now: float, number: int, decision: TurnDecision) -> list[Action]:
        """A verdict on a turn that has grown since is ignored."""
        if self._draft and self._draft.question == number:
            self._decide(now, self._draft, decision)
        return self.tick(now)

    def barge_in(self, now: float) -> list[Action]:
        """The transport has heard the caller. Only IMMEDIATE acts before the VAD confirms it."""
        if self._config.strategy is InterruptionStrategy.IMMEDIATE:
            self._wanted = self._playing_since is not None and not self._protected
        return self.tick(now)

    def playback_started(self, now: float, *, interruptible: bool = True) -> list[Action]:
        self._playing_since, self._grace_until = now, None
        disabled = self._config.strategy is InterruptionStrategy.DISABLED
        self._protected = disabled or not interruptible
        return self.tick(now)

    def playback_ended(self, now: float) -> list[Action]:
        """It has been played, which may be long after it was sent."""
        self._playing_since, self._wanted = None, False
        if segment := self._speaking:
            segment.over = False  # begun just before the end: an answer, however short
        return self.tick(now)

    def finish(self) -> list[Action]:
        """The call is over. What was said is kept."""
        draft, self._draft, self._grace_until = self._draft, None, None
        return [Commit(" ".join(draft.parts), draft.speech_ms, "hangup")] if draft else []

    def tick(self, now: float) -> list[Action]:
        actions: list[Action] = []
        if self._grace_until is not None and now >= self._grace_until:
            self._grace_until = None
        if self._wanted and now >= self._interruptible_at:
            self._playing_since, self._wanted = None, False
            for segment in self._segments:
                segment.over = False
            actions.append(Interrupt())
        if self._draft and (action := self._advance(now, self._draft)):
            actions.append(action)
        return actions

    @property
    def _speaking(self) -> _Segment | None:
        return self._segments[-1] if self._segments and self._segments[-1].open else None

    @property
    def _interruptible_at(self) -> float:
        return (self._playing_since or 0.0) + self._config.barge_in_threshold_ms / 1000

    def _doubt(self, segment: _Segment) -> str | None:
        """Why speech over a reply is no interruption, or `None` if it is one."""
        strategy, short = self._config.strategy, segment.voiced_ms < self._config.min_speech_ms
        if strategy is InterruptionStrategy.IMMEDIATE:
            return None
        if strategy is not InterruptionStrategy.SEMANTIC or (short and segment.text is None):
            return "short" if short else None
        verdict = self._classify(BackchannelContext(segment.voiced_ms, segment.text, segment.audio))
        return (verdict.label or "backchannel") if verdict.is_backchannel else None

    def _decide(self, now: float, draft: _Draft, decision: TurnDecision) -> None:
        if decision.is_complete:
            draft.reason = decision.reason or "complete"
        else:
            most, wanted = self._options.max_wait_ms, decision.suggested_wait_ms
            draft.wait_until = now + (most if wanted is None else min(wanted, most)) / 1000

    def _advance(self, now: float, draft: _Draft) -> Action | None:
        if draft.wait_until is not None and now >= draft.wait_until:
            draft.reason, draft.wait_until = "waited", None
        capped = draft.reason == "too_long"
        more = any(not each.muted for each in self._segments)
        if self._playing_since is not None or (more and not capped):
            return None
        text = " ".join(draft.parts)
        if draft.reason or not (self._has_detector or draft.wait_until is not None):
            self._draft = None
            self._grace_until = None if capped else now + self._options.grace_ms / 1000
            return Commit(text, draft.speech_ms, draft.reason or "silence", draft.resumes)
        if draft.question is None and draft.wait_until is None:
            self._questions = draft.question = self._questions + 1
            return Evaluate(draft.question, text, draft.speech_ms)
        return None


def _is_speech(text: str) -> bool:
    """Recognisers write noise as nothing, as punctuation, or as a note such as [cough]."""
    rest = _NOTE.sub(lambda note: note[0] if len(note[0].split()) > 4 else "", text)
    return any(character.isalnum() for character in rest)
