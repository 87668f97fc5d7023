"""People in browsers and apps."""

from roomkit.core.channel import Channel
from roomkit.models import ChannelCapabilities, ChannelMediaType, ChannelType, DeliveryMode


class WebSocketChannel(Channel):
    """A channel whose connections follow a room's log. It is owed nothing, and loses nothing.

    `roomkit_rest` serves it at `/ws/rooms/{id}`. In another framework, pass each connection what
    `kit.follow(room_id, visible_to=channel_id, after_index=n)` yields, and pass what it sends to
    `kit.process_inbound(message, room_id=room_id)`.
    """

    channel_type = ChannelType.WEBSOCKET

    @property
    def provider_name(self) -> str:
        return "WebSocket"

    @property
    def routes_senders(self) -> bool:
        return False

    def capabilities(self) -> ChannelCapabilities:
        features = [
            name for name in ChannelCapabilities.model_fields if name.startswith("supports_")
        ]
        return ChannelCapabilities.model_validate(
            {
                "media_types": list(ChannelMediaType),
                "delivery_mode": DeliveryMode.LIVE,
                **dict.fromkeys(features, True),
            }
        )
