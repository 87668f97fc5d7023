"""WebRTC's offer and answer. The audio itself does not come through this server's port."""

import asyncio
from functools import partial
from typing import TYPE_CHECKING, Literal

from roomkit.core.kit import RoomKit
from roomkit.errors import InvalidInput, NotAllowed
from roomkit.models.base import Record
from roomkit_rest.table import Call, Group

if TYPE_CHECKING:
    from roomkit.voice.webrtc import WebRTCBackend

route = Group("calls")


class CallOffer(Record):
    sdp: str
    type: Literal["offer"] = "offer"
    channel_id: str | None = None
    participant: str | None = None


class CallAnswer(Record):
    sdp: str
    type: Literal["answer"] = "answer"
    session_id: str


@route("POST /rooms/{room_id}/calls", "write", 201)
async def start_call(call: Call, room_id: str, body: CallOffer) -> CallAnswer:
    """Answer a WebRTC offer. It needs the read scope too, since the caller hears the room."""
    grant, kit = call.caller.grant, call.service.kit
    grant.require("read")
    channel_id = body.channel_id or grant.channel_id
    if grant.channel_id not in (None, channel_id):
        raise NotAllowed("this key or token is for another channel")
    await call.caller.seat(room_id, channel_id, body.participant)
    session, answer = await _backend(kit, channel_id).accept(
        body.sdp,
        kit,
        organization_id=grant.organization_id,
        room_id=room_id,
        sender_id=grant.participant_id or body.participant or channel_id,
        guard=partial(_while_allowed, call, room_id),
    )
    return CallAnswer(sdp=answer, session_id=session.id)


def _backend(kit: RoomKit, channel_id: str | None) -> "WebRTCBackend":
    for channel in kit.channels:
        backend: WebRTCBackend | None = getattr(channel, "backend", None)
        # By name, since importing the class needs the extra.
        if channel.id == channel_id and backend and backend.name == "webrtc":
            return backend
    raise InvalidInput(f"channel_id: {channel_id!r} takes no WebRTC calls")


async def _while_allowed(call: Call, room_id: str) -> None:
    """Raises when the key or token lapses, or its holder is removed or banned."""
    async with call.service.streams.hold(call.caller.grant):
        if not call.caller.grant.participant_id:
            await asyncio.Event().wait()
        async with call.caller.follow(room_id) as items:
            async for _ in items:
                pass
