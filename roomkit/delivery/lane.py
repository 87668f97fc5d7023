"""Working off one lane, in order, for as long as this process holds it."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Collection, Sequence
from itertools import islice, takewhile
from typing import TYPE_CHECKING

from roomkit.delivery.progress import Progress, Wait, Waits
from roomkit.errors import StoreUnavailable
from roomkit.models import DeliveryStatus, RoomEvent
from roomkit.runtime.log import Log
from roomkit.store.records import Delivery, Lane, LaneMove, Owed, RoomChange, StaleLane, StaleRoom

if TYPE_CHECKING:
    from roomkit.delivery.dispatcher import Dispatcher

_log = Log("roomkit.delivery")
_QUEUED = DeliveryStatus.QUEUED
_WINDOW = 32  # deliveries held in memory; the rest of a backlog stays in the store
_SUSPECT = 2  # crashes after which a delivery runs apart from other suspects


class Superseded(Exception):
    """The delivery in hand was cancelled, or another process has dealt with it."""


class LaneRunner:
    """Hands a lane's head to the dispatcher's `attempt`, which must `record` its outcome."""

    def __init__(self, dispatcher: "Dispatcher", lane: Lane, fresh: Sequence[Owed] = ()) -> None:
        """`fresh` is the lane's whole content, if this process has just committed it."""
        self._dispatcher = dispatcher
        self._lease = dispatcher.lease
        self.room_id = lane.room_id
        self.channel_id = lane.channel_id
        self._lane: Lane | None = lane
        self._offered = lane.revision
        # The queue is a prefix of what the lane owed at `_revision`: all of it up to `_tail`.
        self._queue = deque(fresh)
        self._revision = lane.revision
        self._tail = lane.tail if fresh else None
        # The lease term in which a write last proved that the lane is ours.
        self._proven = self._lease.term if fresh else None
        self._inherited = not fresh
        self._isolated = False
        self._watchers: dict[str, Progress] = {}
        self.stalled = False
        #: The id of the event whose turn is under way, and whether that was cut short.
        self.interruptible: str | None = None
        self.interrupted = False
        self.task: asyncio.Task[None] | None = None

    @property
    def head(self) -> Delivery:
        return self._queue[0].delivery

    def wait(self, behind: int = 0) -> Wait | None:
        """The callers, if any, who wait for the head or those `behind` it, and so for the reply."""
        watchers = (self._watchers.get(owed.event.id) for owed in islice(self._queue, behind + 1))
        waits = [p.wait for p in watchers if p and p.wait and p.waited_for]
        return Waits(waits) if len(waits) > 1 else next(iter(waits), None)

    async def backlog(self) -> list[RoomEvent]:
        """What is queued behind the head, as far as the window goes."""
        if (
            self.disturbed
            or self._lease.peers
            or not (self._lane and self._tail == self._lane.tail)
        ):
            await self._recover(False)
        return [owed.event for owed in islice(self._queue, 1, None)]

    def cancelled(self, event_id: str | None) -> None:
        """A cancel was committed. If it covers a turn that is under way, stop that turn."""
        for gone in list(self._watchers) if event_id is None else [event_id]:
            if progress := self._watchers.pop(gone, None):
                owed = progress.deliveries[self.channel_id]
                progress.report(owed._replace(status=DeliveryStatus.CANCELLED))
        if self.interruptible and self.task and event_id in (None, self.interruptible):
            self.interruptible, self.interrupted = None, True
            self.task.cancel()

    @property
    def disturbed(self) -> bool:
        return self._lane is None or self._lane.revision != self._revision

    def observe(self, lane: Lane | None, appended: Sequence[Owed] = ()) -> None:
        """Take note of a commit that touched this lane. `None`: the room is gone."""
        known = self._lane
        if (
            lane is None
            or known is None
            or (lane.revision, lane.tail) > (known.revision, known.tail)
        ):
            self._lane = lane
        if lane and appended and self._tail == lane.tail - len(appended):
            if len(self._queue) + len(appended) <= _WINDOW:
                self._queue.extend(appended)
                self._tail = lane.tail

    def watch(self, progress: Progress) -> None:
        # Beyond the window only callers are kept track of: they bound their own number.
        if self.stalled or (not progress.waited_for and len(self._watchers) >= 32 * _WINDOW):
            progress.report()
        else:
            self._watchers[progress.event.id] = progress

    def stall(self) -> None:
        """The lane has to wait, so nobody should wait for it."""
        self.stalled = True
        self._proven = None
        watchers, self._watchers = self._watchers, {}
        for progress in watchers.values():
            progress.report()

    async def run(self) -> None:
        dispatcher = self._dispatcher
        try:
            async with dispatcher.exclusive((self.room_id, self.channel_id)):
                while self._is_ours() and not dispatcher.stopping:
                    try:
                        if not self._queue or self.disturbed:
                            await self._reload()
                        elif not await dispatcher.attempt(self, self._queue[0].event):
                            break
                    except Superseded:
                        self._queue.clear()
                        self._tail = None
                    except StoreUnavailable:
                        await self._pause()
                    finally:
                        if self._isolated:
                            self._isolated = False
                            dispatcher.suspects.release()
        except Exception as error:  # the next poll takes it up again, and counts a crash
            _log.error("lane_failed", error, room_id=self.room_id, channel_id=self.channel_id)
        finally:
            dispatcher.finished(self)
            self.stall()

    async def claim(self) -> None:
        """Make sure that no other process is waiting to send the same delivery."""
        if self._lane and self._lane.owner != self._lease.worker:
            await self.record(self.head)

    async def release(self) -> None:
        """Let go of the lane, if this process holds it."""
        if self._lane and self._lane.owner == self._lease.worker:
            await self.record(self.head, park_until=self._dispatcher.clock.now())

    def mark_handled(self) -> None:
        """`on_event` has run, with nothing to store. The next `record` saves that too."""
        self._queue[0] = Owed(self.head._replace(handled=True), self._queue[0].event)
        if self._lease.peers:  # one may have cancelled it meanwhile, so `begin` must find out
            self._proven = None

    def may_begin(self) -> bool:
        """Whether `begin` would have nothing to do."""
        dispatcher, lease = self._dispatcher, self._lease
        return (
            self._proven == lease.term
            and not (self._inherited or self.stalled or dispatcher.stopping or self.disturbed)
            and dispatcher.clock.now() < lease.until
        )

    async def begin(self) -> None:
        """Call before any of a channel's code runs. Raises `Superseded` if it must not."""
        dispatcher, lease = self._dispatcher, self._lease
        if self.head.crashes >= _SUSPECT and self._inherited:
            self.stall()
            await dispatcher.suspects.acquire()
            self._isolated = True
        if dispatcher.stopping:
            raise Superseded
        if dispatcher.clock.now() >= lease.until:
            await lease.renew()
        if self._inherited:
            # Written ahead, because a process that this delivery kills cannot count it afterwards.
            await self.record(self.head._replace(crashes=self.head.crashes + 1))
            self._inherited = False
        elif self._proven != lease.term or self.disturbed:
            await self.record(self.head)
        self.stalled = False

    async def record(
        self,
        delivery: Delivery,
        write: Callable[[LaneMove], Awaitable[object]] | None = None,
        *,
        park_until: float | None = None,
        also: Collection[str] = (),
    ) -> None:
        """Replace the head, behind the fence. `write` commits the move along with more.

        The deliveries of the events in `also` end as the head does.
        """
        while True:
            now, term = self._dispatcher.clock.now(), self._lease.term
            owner = self._lease.worker if park_until is None else None
            due_at = now if park_until is None else park_until
            others = self._ended(also, delivery.status) if also else ()
            move = LaneMove(self.channel_id, self._revision, owner, due_at, (delivery, *others))
            try:
                if write:
                    await write(move)
                else:
                    change = RoomChange(self.room_id, now, move=move)
                    self.observe((await self._dispatcher.store.commit(change))[0])
                break
            except (StaleLane, StaleRoom, StoreUnavailable) as error:
                await self._recover(isinstance(error, StoreUnavailable))
        self._revision += 1
        self._proven = term
        queued = delivery.status is _QUEUED
        if queued:
            self._queue[0] = Owed(delivery, self._queue[0].event)
        else:
            self._queue.popleft()
        if others:
            self._queue = deque(owed for owed in self._queue if owed.event.id not in also)
        if park_until is not None:
            self._dispatcher.scan_at(park_until)
        if park_until is not None or not queued:
            for done in move.deliveries:
                if progress := self._watchers.pop(done.event_id, None):
                    progress.report(done)

    def _ended(self, event_ids: Collection[str], status: DeliveryStatus) -> list[Delivery]:
        return [
            owed.delivery.ended(status, ()) for owed in self._queue if owed.event.id in event_ids
        ]

    async def check(self) -> None:
        """Raise `Superseded` if the head is known to have been cancelled."""
        if self.disturbed:
            await self._recover(False)

    async def _recover(self, away: bool) -> None:
        """Find out whether the head is still ours to record, however long the store is away."""
        mine = self._queue[0]
        while True:
            if away:
                await self._pause()
            try:
                await self._reload()
                break
            except StoreUnavailable:
                away = True
        if (
            not (self._is_ours() and self._queue)
            or self.head._replace(handled=mine.delivery.handled) != mine.delivery
        ):
            raise Superseded
        self._queue[0] = mine

    async def _pause(self) -> None:
        was = self.stalled
        self.stall()
        self.stalled = was  # an outcome may be waiting to be written, so closing must not cut it
        await asyncio.sleep(self._dispatcher.options.poll_interval)

    async def _reload(self) -> None:
        # Every process goes for a free lane, so only its winner reads past the head.
        limit = 1 if self._inherited else _WINDOW
        lane, owed = await self._dispatcher.store.read_lane(self.room_id, self.channel_id, limit)
        self.observe(lane)
        self._queue = deque(owed)
        if lane is not None:
            self._revision = lane.revision
            self._tail = lane.tail if len(owed) == lane.owed else None
        if self._watchers:
            self._release_overtaken()

    def _release_overtaken(self) -> None:
        """Nobody waits for a delivery that the lane is past: another process has ended it."""
        queued = {owed.event.id for owed in self._queue}
        last = max((o.event.index for o in self._queue if not o.delivery.round), default=-1)
        earlier = takewhile(lambda progress: progress.event.index < last, self._watchers.values())
        for event_id in {progress.event.id for progress in earlier} - queued:
            self._watchers.pop(event_id).report()

    def _is_ours(self) -> bool:
        lane = self._lane
        return (
            lane is not None
            and lane.owed > 0
            and (lane.owner == self._lease.worker or lane.revision == self._offered)
        )
