"""What a registered channel may ask of the framework."""

from roomkit.core import messaging
from roomkit.core.engine import Engine
from roomkit.core.feed import Follower
from roomkit.core.ledger import RoomRef
from roomkit.core.limits import Limits
from roomkit.errors import NotAllowed
from roomkit.models import DeliveryReceipt, DeliveryResult, InboundMessage, InboundResult
from roomkit.store.records import EVERYONE, Tenant


class Host:
    """The `ChannelHost` of one channel. It acts as that channel, and for its organization."""

    def __init__(self, engine: Engine, channel_id: str, organization_id: str | None) -> None:
        self._engine = engine
        self._channel_id = channel_id
        self._tenant: Tenant = EVERYONE if organization_id is None else organization_id

    @property
    def limits(self) -> Limits:
        return self._engine.limits

    async def process_inbound(
        self, message: InboundMessage, *, wait: bool = False
    ) -> InboundResult:
        await self._engine.ready()
        if message.channel_id != self._channel_id:
            raise NotAllowed(f"channel {self._channel_id!r} cannot speak as {message.channel_id!r}")
        return await messaging.process_inbound(self._engine, self._tenant, message, None, wait)

    async def report_receipt(self, receipt: DeliveryReceipt) -> DeliveryResult | None:
        await self._engine.ready()
        return await self._engine.receipts.report(self._channel_id, receipt)

    async def follow(self, room_id: str, *, after_index: int | None = None) -> Follower:
        await self._engine.ready()
        ref = RoomRef(room_id, self._tenant)
        return await self._engine.feed.follow(ref, self._channel_id, after_index, trusted=True)
