"""What a channel hands back: checked, stamped, and committed with the delivery that it ends."""

import socket
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from roomkit.core.admission import Admission
from roomkit.core.context import RoomContext
from roomkit.core.draft import Draft
from roomkit.core.ledger import Ledger, RoomRef
from roomkit.core.registry import Registration
from roomkit.core.scope import Chain
from roomkit.core.stamping import Submission, stamp
from roomkit.core.streams import Stream, Streams
from roomkit.delivery.lane import LaneRunner
from roomkit.errors import (
    ChannelError,
    ChannelNotAttached,
    DeliveryFailed,
    RoomClosed,
    RoomKitError,
    RoomNotFound,
)
from roomkit.models import (
    ChannelBinding,
    ChannelOutput,
    EventStatus,
    RoomEvent,
    TextContent,
)
from roomkit.models.base import evolve
from roomkit.runtime.timeouts import Overdue, within
from roomkit.store.records import Delivery, LaneMove, RoomState


@dataclass(slots=True)
class Turn:
    """One channel dealing with one event. `binding` is as it was when the turn began."""

    lane: LaneRunner
    entry: Registration
    state: RoomState
    binding: ChannelBinding
    event: RoomEvent
    delivery: Delivery
    #: A reply that came as a stream, written to its end and not yet committed.
    stream: Stream | None = None
    #: The ids of the queued events that the channel was shown.
    backlog: Sequence[str] = ()
    chain: Chain = field(init=False)

    def __post_init__(self) -> None:
        self.chain = Chain.after(self.event)

    async def show_backlog(self) -> list[RoomEvent]:
        events = await self.lane.backlog()
        self.backlog = [event.id for event in events]
        return events


def classified(error: Exception) -> DeliveryFailed:
    """An error that nobody classified is retried only if it is plainly a passing one."""
    if isinstance(error, DeliveryFailed):
        return error
    if isinstance(error, Overdue):
        return DeliveryFailed("timeout", "the channel did not answer in time", retryable=True)
    if isinstance(error, RoomKitError):
        return DeliveryFailed(error.code, str(error), retryable=error.retryable)
    message = f"{type(error).__name__}: {error}"
    return DeliveryFailed("channel_error", message, retryable=_is_passing(error))


def _is_passing(error: Exception) -> bool:
    # httpx's errors descend from none of Python's own. If it raised one, it is loaded.
    httpx = sys.modules.get("httpx")
    lost = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError) if httpx else ()
    return isinstance(error, (ConnectionError, TimeoutError, socket.gaierror, *lost))


class Replies:
    def __init__(
        self, ledger: Ledger, admission: Admission, streams: Streams, timeout: float
    ) -> None:
        self._ledger = ledger
        self._admission = admission
        self._streams = streams
        self._timeout = timeout

    def was_streamed(self, event_id: str, channel_id: str) -> bool:
        return not self._streams.failed(event_id, channel_id)

    def checked(self, output: object, method: str) -> ChannelOutput | None:
        if output is None:
            return None
        if not isinstance(output, ChannelOutput):
            raise ChannelError(f"{method} returned {type(output).__name__}, not a ChannelOutput")
        for message_id in filter(None, (*output.earlier_message_ids, output.provider_message_id)):
            self._ledger.limits.check_id("provider_message_id", message_id)
        return output

    async def ask(self, turn: Turn, event: RoomEvent, context: RoomContext) -> ChannelOutput | None:
        """Call `on_event`, and read its stream if it returns one."""
        asking = turn.entry.channel.on_event(event, turn.binding, context)
        output = self.checked(await within(self._timeout, asking), "on_event")
        if output is None or output.response_stream is None:
            return output
        pieces = output.response_stream
        opening = RoomEvent(
            content=TextContent(text=""), visibility=getattr(pieces, "visibility", "all")
        )
        stream = self._streams.open(self._submission(turn, opening), turn.lane)
        await within(self._timeout, stream.pump(pieces))
        turn.stream = stream
        return evolve(
            output,
            settles=getattr(pieces, "settles", output.settles),
            tasks=[*output.tasks, *getattr(pieces, "tasks", ())],
            observations=[*output.observations, *getattr(pieces, "observations", ())],
        )

    async def settle(self, turn: Turn, after: Delivery, output: ChannelOutput | None) -> None:
        """Record `after` and the output in one commit: neither is ever stored without the other."""
        also = turn.backlog[: output.settles] if output else ()
        if output is None or not (
            turn.stream
            or output.events
            or output.tasks
            or output.observations
            or output.metadata_updates
        ):
            await turn.lane.record(after, also=also)
            return
        stream, turn.stream = turn.stream, None
        stored: list[RoomEvent] = []
        try:
            submissions = stream.submissions() if stream else []
            submissions += [self._submission(turn, event) for event in output.events]
            await turn.lane.record(
                after, partial(self._write, turn, output, submissions, stored), also=also
            )
        except RoomNotFound:
            raise
        except RoomKitError as error:
            raise classified(error) from error
        finally:
            if stream:
                stream.end(
                    complete=any(
                        e.id == stream.id and e.status is EventStatus.DELIVERED for e in stored
                    )
                )

    async def _write(
        self,
        turn: Turn,
        output: ChannelOutput,
        submissions: list[Submission],
        stored: list[RoomEvent],
        move: LaneMove,
    ) -> None:
        ref, channel_id = RoomRef(turn.lane.room_id), turn.lane.channel_id
        wait = turn.lane.wait(len(move.deliveries) - 1)
        refusal = None

        def side_effects(draft: Draft) -> None:
            draft.add_effects(output, channel_id, channel_id)
            if output.metadata_updates:
                draft.merge_metadata(output.metadata_updates)
            if refusal:
                draft.notice("reply_refused", channel_id=channel_id, reason=refusal)

        if submissions:
            try:
                stored += await self._admission.admit(
                    ref, submissions, wait=wait, move=move, also=side_effects
                )
                return
            except (RoomClosed, ChannelNotAttached) as error:
                refusal = error.code
        await self._ledger.transact(ref, side_effects, chain=turn.chain, move=move)

    def _submission(self, turn: Turn, event: RoomEvent) -> Submission:
        source = turn.entry.source
        correlation_id = turn.event.correlation_id
        event = stamp(
            event,
            turn.lane.room_id,
            source,
            turn.chain,
            self._ledger.limits,
            correlation_id=correlation_id,
        )
        return Submission(event, ceiling=turn.binding.visibility)
