"""The channels that this process serves, and which tenants may use each."""

from dataclasses import dataclass

from roomkit.core.channel import Channel
from roomkit.core.permissions import FOR_PEOPLE
from roomkit.delivery.gate import Gate
from roomkit.errors import ChannelNotFound
from roomkit.models import (
    ChannelBinding,
    ChannelCapabilities,
    ChannelCategory,
    ChannelDirection,
    ChannelInfo,
    DeliveryMode,
    RoomEvent,
)
from roomkit.store.records import EVERYONE, Tenant


@dataclass(slots=True)
class Registration:
    channel: Channel
    organization_id: str | None
    capabilities: ChannelCapabilities
    gate: Gate

    @property
    def listens(self) -> bool:
        """Whether it has an `on_event` of its own."""
        return getattr(self.channel.on_event, "__func__", None) is not Channel.on_event

    def delivers(self, event: RoomEvent) -> bool:
        channel = self.channel
        return (
            event.type in FOR_PEOPLE
            and channel.category == ChannelCategory.TRANSPORT
            and channel.direction != ChannelDirection.INBOUND
        )

    def serves(self, tenant: Tenant) -> bool:
        if tenant is EVERYONE or tenant == self.organization_id:
            return True
        return self.organization_id is None and not self.channel.routes_senders

    def describe(self) -> ChannelInfo:
        channel = self.channel
        return ChannelInfo(
            id=channel.id,
            channel_type=channel.channel_type,
            category=channel.category,
            direction=channel.direction,
            provider=channel.provider_name,
            capabilities=self.capabilities,
            info=channel.info(),
        )


class Registry(dict[str, Registration]):
    def find(self, channel_id: str, tenant: Tenant) -> Registration:
        entry = self.get(channel_id)
        if entry is None or not entry.serves(tenant):
            raise ChannelNotFound(channel_id)
        return entry

    def wants(self, binding: ChannelBinding, event: RoomEvent) -> bool:
        """Whether a delivery would do anything. For another process's channel, assume so."""
        if binding.capabilities.delivery_mode is DeliveryMode.LIVE:
            return False
        entry = self.get(binding.channel_id)
        return entry is None or entry.delivers(event) or entry.listens
