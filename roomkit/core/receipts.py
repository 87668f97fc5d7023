"""What happens to a delivery after its lane is done with it: receipts, and retries by hand."""

from collections import OrderedDict
from dataclasses import dataclass
from functools import partial

from roomkit.core import bindings
from roomkit.core.draft import Draft
from roomkit.core.ledger import Ledger, RoomRef
from roomkit.core.lifecycle import require_unarchived
from roomkit.core.permissions import may_see
from roomkit.core.scope import Chain
from roomkit.errors import Conflict, DeliveryNotFound, RoomNotFound
from roomkit.models import (
    DeliveryError,
    DeliveryReceipt,
    DeliveryResult,
    DeliveryStatus,
    ErrorReport,
    HookTrigger,
)
from roomkit.models.base import clean_text
from roomkit.models.event import SYSTEM
from roomkit.runtime.ticker import Ticker
from roomkit.store.records import Delivery

_RANK = {status: rank for rank, status in enumerate(DeliveryStatus)}
_FAILED = DeliveryStatus.FAILED
_UNDELIVERED = DeliveryError(code="undelivered", message="the provider could not deliver it")
_MOST_EARLY = 10_000
_LONGEST_WAIT = 32.0


@dataclass(slots=True)
class _Early:
    receipt: DeliveryReceipt
    due_at: float
    wait: float


class _NotYet(Exception):
    """The send that the receipt is about has not been recorded."""


class Receipts:
    """A receipt can overtake the record of its send. It is then kept for a minute, in memory."""

    def __init__(self, ledger: Ledger, interval: float) -> None:
        self._ledger = ledger
        self._interval = interval
        self._early: OrderedDict[tuple[str, str], _Early] = OrderedDict()
        self.ticker = Ticker(ledger.clock, interval, self._try_early)

    async def report(self, channel_id: str, receipt: DeliveryReceipt) -> DeliveryResult | None:
        self._ledger.limits.check_id("provider_message_id", receipt.provider_message_id)
        if _RANK[receipt.status] <= _RANK[DeliveryStatus.SENT]:
            return None
        try:
            return await self._apply(channel_id, receipt)
        except _NotYet:
            key = (channel_id, receipt.provider_message_id)
            known = self._early.get(key)
            if known is None or _RANK[known.receipt.status] < _RANK[receipt.status]:
                self._early[key] = _Early(receipt, 0.0, self._interval)
            if len(self._early) > _MOST_EARLY:
                self._early.popitem(last=False)
            return None

    def expect(self, channel_id: str, message_id: str) -> None:
        """A send has been recorded, so its receipt need wait no longer."""
        if early := self._early.get((channel_id, message_id)):
            early.due_at = 0.0
            self.ticker.wake()

    async def _try_early(self) -> None:
        now = self._ledger.clock.now()
        for key, early in [item for item in self._early.items() if item[1].due_at <= now]:
            try:
                await self._apply(key[0], early.receipt)
            except _NotYet:
                early.due_at, early.wait = now + early.wait, early.wait * 2
                if early.wait <= 2 * _LONGEST_WAIT:
                    continue
            if self._early.get(key) is early:
                del self._early[key]

    async def _apply(self, channel_id: str, receipt: DeliveryReceipt) -> DeliveryResult | None:
        found = await self._ledger.store.find_delivery(channel_id, receipt.provider_message_id)
        if found is None:
            raise _NotYet
        try:
            return await self._ledger.transact(
                RoomRef(found.room_id), partial(self._advance, found, receipt)
            )
        except RoomNotFound:
            return None

    async def _advance(
        self, found: Delivery, receipt: DeliveryReceipt, draft: Draft
    ) -> DeliveryResult | None:
        delivery = await self._read(draft, found.event_id, found.channel_id)
        ids, status = delivery.provider_message_ids, receipt.status
        if receipt.provider_message_id not in ids:  # it is about a send that has since been retried
            return None
        if delivery.status is DeliveryStatus.QUEUED:
            raise _NotYet
        if len(ids) > 1 or delivery.parts_sent:
            # Of a message in parts, any part can fail it, and only the last can complete it.
            if delivery.status is _FAILED or (
                status is not _FAILED and receipt.provider_message_id != ids[-1]
            ):
                return None
        if _RANK[status] <= _RANK[delivery.status]:
            return None
        error = (receipt.error or _UNDELIVERED) if status is _FAILED else None
        delivery = delivery._replace(status=status, error=error)
        draft.change.revised_deliveries = (delivery,)
        if event := await self._ledger.store.get_event(draft.room_id, delivery.event_id):
            draft.chain = Chain.after(event)
        result = delivery.result()
        draft.fire(HookTrigger.ON_DELIVERY_STATUS, result)
        if error:
            about = {"event_id": delivery.event_id, "channel_id": delivery.channel_id}
            draft.notice("delivery_failed", error=error, **about)
            report = ErrorReport(
                code=error.code, message=error.message, room_id=draft.room_id, **about
            )
            draft.fire(HookTrigger.ON_ERROR, report)
        return result

    async def retry(self, draft: Draft, event_id: str, channel_id: str) -> DeliveryResult:
        """Put a failed delivery at the tail of its lane."""
        require_unarchived(draft.state.room)
        failed = await self._read(draft, clean_text(event_id), channel_id)
        if failed.status is not _FAILED:
            raise Conflict(f"the delivery is {failed.status}: only a failed one can be retried")
        if channel_id != SYSTEM:
            binding = bindings.find(draft.state, channel_id)
            event = await self._ledger.store.get_event(draft.room_id, event_id)
            if binding.attached_version > failed.version:
                raise Conflict(f"{channel_id!r} has been attached anew, perhaps to someone else")
            if event is None or not may_see(binding, event):
                raise Conflict(f"{channel_id!r} may no longer see that event")
        return draft.owe(
            event_id,
            channel_id,
            round=failed.round + 1,
            handled=failed.handled,
            parts_sent=failed.parts_sent,
            provider_message_ids=failed.provider_message_ids if failed.parts_sent else (),
            pending=failed.pending,
            pending_key=failed.pending_key,
        ).result()

    async def _read(self, draft: Draft, event_id: str, channel_id: str) -> Delivery:
        for delivery in await self._ledger.store.list_deliveries(draft.room_id, [event_id]):
            if delivery.channel_id == channel_id:
                return delivery
        raise DeliveryNotFound(f"{event_id} to {channel_id}")
