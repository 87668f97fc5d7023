"""Deciding on one event: permissions, chain limits, then the BEFORE_BROADCAST hooks."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from roomkit.core import revisions
from roomkit.core.hooks import Hook, HookEngine, HookFailed
from roomkit.core.ledger import Ledger, RoomRef
from roomkit.core.lifecycle import require_open
from roomkit.core.permissions import NONE, intersect, write_refusal
from roomkit.core.scope import Chain, Scope
from roomkit.core.stamping import Submission, stamp
from roomkit.errors import ChannelNotAttached, InvalidInput
from roomkit.models import (
    HookExecution,
    HookResult,
    HookTrigger,
    IdentificationStatus,
    InjectedEvent,
    ParticipantStatus,
    RoomEvent,
)
from roomkit.models.base import evolve
from roomkit.models.content import TARGETED, as_content
from roomkit.models.event import FRAMEWORK, SYSTEM
from roomkit.store.records import RoomState

DEPTH_LIMIT = "event_chain_depth_limit"
REPLY_LIMIT = "event_chain_reply_limit"
_KEPT_OUT = {
    IdentificationStatus.CHALLENGE_SENT: "identity_challenge",
    IdentificationStatus.REJECTED: "identity_rejected",
}
_MODIFIABLE = ("content", "visibility", "metadata", "channel_data", "correlation_id")


class Block(NamedTuple):
    by: str
    reason: str | None = None


@dataclass(slots=True)
class Verdict:
    event: RoomEvent
    #: The ledger's `lineage` of the room that was judged.
    lineage: object
    #: The framework's own refusal, with which no hook is asked.
    refusal: str | None = None
    block: Block | None = None
    timed_out: bool = False
    hooks_ran: bool = False
    #: A hook closed the room or detached a channel, which is no reason to lose this event.
    excused: bool = False
    #: Hooks' names and answers, where those have side effects.
    effects: tuple[tuple[str, HookResult], ...] = ()


class Judge:
    def __init__(self, ledger: Ledger, hooks: HookEngine, max_depth: int, max_replies: int) -> None:
        self._ledger = ledger
        self._hooks = hooks
        self.max_depth = max_depth
        self._max_replies = max_replies

    def require_way_in(self, state: RoomState, submission: Submission) -> None:
        """Raise if the room takes nothing from this source, not even for the record."""
        require_open(state.room)
        channel_id = submission.event.source.channel_id
        if channel_id != SYSTEM:
            binding = state.bindings.get(channel_id)
            if binding is None or submission.route not in (None, binding.conversation_key):
                raise ChannelNotAttached(channel_id)

    async def refusal(self, state: RoomState, event: RoomEvent, drafted: int = 0) -> str | None:
        """Why the event is to be stored as blocked. `drafted` counts its uncommitted siblings."""
        source = event.source
        binding = state.bindings.get(source.channel_id)
        if binding and (reason := write_refusal(binding)):
            return reason
        sender = state.participants.get(source.participant_id or "")
        if sender and sender.status is ParticipantStatus.BANNED:
            return "participant_banned"
        if sender and sender.identification in _KEPT_OUT:
            return _KEPT_OUT[sender.identification]
        if event.chain_depth >= self.max_depth:
            return DEPTH_LIMIT
        if root_id := event.root_event_id:
            replies = await self._ledger.chain_length(event.room_id, root_id)
            if replies + drafted >= self._max_replies:
                return REPLY_LIMIT
        return None

    def audience(self, state: RoomState, event: RoomEvent, ceiling: str) -> str:
        """The event's own visibility, within its binding's now and when its turn began."""
        binding = state.bindings.get(event.source.channel_id)
        visibility = intersect(event.visibility, ceiling, state.bindings)
        return intersect(visibility, binding.visibility, state.bindings) if binding else visibility

    def lets_stream(self, event: RoomEvent) -> bool:
        hooks = self._hooks.find(HookTrigger.BEFORE_BROADCAST, event.room_id, event.source)
        return all(hook.allow_streaming for hook in hooks)

    async def judge(
        self, ref: RoomRef, state: RoomState, submission: Submission, verdict: Verdict
    ) -> None:
        """Fill in `verdict`, so that a caller who runs out of time keeps what was decided."""
        event = verdict.event
        verdict.refusal = await self.refusal(state, event)
        if isinstance(event.content, TARGETED):
            target = await revisions.find_target(self._ledger.store, event)
            event = revisions.authorize(state, event, target)
        if verdict.refusal:
            return
        hooks = self._hooks.find(HookTrigger.BEFORE_BROADCAST, ref.id, event.source)
        if not hooks:
            return
        verdict.hooks_ran = True
        if not isinstance(event.content, TARGETED):
            visibility = self.audience(state, event, submission.ceiling)
            event = evolve(event, visibility=visibility, index=state.room.event_count)
        verdict.event = event
        chain = Chain.after(event)
        with Scope(chain, holding=True, room_id=ref.id, anchor=event.id) as scope:
            for position, hook in enumerate(hooks):
                if hook.execution is HookExecution.SYNC and not verdict.block:
                    state = await self._ledger.recent(ref) if position else state
                    await self._ask(hook, state, verdict, chain)
        verdict.excused = scope.ended

    async def _ask(self, hook: Hook, state: RoomState, verdict: Verdict, chain: Chain) -> None:
        event = verdict.event
        try:
            result = await self._hooks.call(
                hook, event, state, partial(self._checked, event), chain
            )
        except HookFailed as failure:
            if hook.fail_closed:
                verdict.block = Block(hook.name, failure.args[0])
            return
        if result.injected_events or result.tasks or result.observations:
            verdict.effects += ((hook.name, result),)
        if result.action == "block":
            verdict.block = Block(hook.name, result.reason)
        elif result.action == "modify" and result.event:
            verdict.event = result.event

    def _checked(self, event: RoomEvent, answer: object) -> HookResult:
        result = self._hooks.checked_effects(answer)
        if result is None:
            raise InvalidInput(f"the hook returned {type(answer).__name__}, not a HookResult")
        if result.action == "modify":
            result = evolve(result, event=self._modified(event, result.event))
        if result.injected_events:
            injected = [self.injected(event, item) for item in result.injected_events]
            result = evolve(result, injected_events=injected)
        return result

    def _modified(self, event: RoomEvent, copy: RoomEvent | None) -> RoomEvent:
        if copy is None:
            raise InvalidInput("modify needs an event")
        # `model_copy` validates nothing, so what the hook put in is validated here.
        loose = evolve(copy, content=as_content(copy.content))
        valid = RoomEvent.model_validate(loose.model_dump(include={*_MODIFIABLE}, warnings=False))
        if _aim(valid) != _aim(event) or (_aim(event) and valid.visibility != event.visibility):
            raise InvalidInput("a hook cannot change what an edit, delete or reaction is about")
        changed = evolve(event, **{name: getattr(valid, name) for name in _MODIFIABLE})
        chain = Chain(event.chain_depth, event.parent_event_id, event.root_event_id)
        kept = {"event_id": event.id, "idempotency_key": event.idempotency_key}
        return stamp(changed, event.room_id, event.source, chain, self._ledger.limits, **kept)

    def injected(self, cause: RoomEvent, item: InjectedEvent) -> InjectedEvent:
        """A hook's event, stamped as the framework's and visible to its targets alone."""
        if isinstance(item.event.content, TARGETED):
            raise InvalidInput("send an edit, delete or reaction with send_event, as 'system'")
        event = evolve(item.event, visibility=",".join(item.target_channel_ids or [NONE]))
        chain, limits = Chain.after(cause), self._ledger.limits
        return evolve(item, event=stamp(event, cause.room_id, FRAMEWORK, chain, limits))


def _aim(event: RoomEvent) -> tuple[str, str] | None:
    content = event.content
    return (content.type, content.target_event_id) if isinstance(content, TARGETED) else None
