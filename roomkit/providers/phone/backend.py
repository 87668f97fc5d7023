"""Answers a carrier's webhook, admits its stream, and places and transfers calls."""

import asyncio
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal
from urllib.parse import quote

from roomkit.channels.webhooks import WebhookReceiver, WebhookRequest, WebhookResponse
from roomkit.core.addresses import phone_key
from roomkit.core.channel import Channel, ChannelHost
from roomkit.errors import (
    ConfigurationError,
    DeliveryFailed,
    InvalidInput,
    InvalidSignature,
    RateLimited,
)
from roomkit.models import ChannelType, ProtocolTrace
from roomkit.models.base import Data, Record, new_id, validated
from roomkit.providers.phone import tickets
from roomkit.providers.phone.carrier import Invitation, PhoneCarrier, Started, markup
from roomkit.providers.phone.stream import PhoneLimits, PhoneStream, read
from roomkit.providers.phone.tickets import Ticket
from roomkit.voice.backend import VoiceBackend
from roomkit.voice.live import LiveSocket
from roomkit.voice.session import VoiceSession
from roomkit.voice.switchboard import SessionNotFound

__all__ = ["PhoneBackend", "PhoneLimits"]

_ROOT = re.compile(r"https?://[^/?#\s]+(/[^?#\s]*)?")
_E164 = re.compile(r"\+[1-9][0-9]{6,14}")
_NAMED = re.compile(r"(?:sips?|client):(?!anonymous|restricted|unknown|unavailable)\S{1,200}", re.I)
#: ANONYMOUS, RESTRICTED, UNAVAILABLE, BLOCKED and UNKNOWN, as spelled on a keypad.
_WITHHELD = ("+266696687", "+7378742833", "+86282452253", "+2562533", "+8656696")
#: The longest that a carrier lets a call ring.
_RINGING_SECONDS = 600
_MOST_FRAMES_BEFORE_START = 5


class _Given(Record):
    metadata: Data


@dataclass(frozen=True)
class _Line:
    stream: PhoneStream
    call_id: str
    root_url: str


class PhoneBackend(VoiceBackend):
    """`roomkit_rest` serves its webhook and socket. Another server calls `handle_webhook`, `serve`.

    `public_url` is the app's root as the carrier reaches it. Only `dial` cannot do without it.
    With `interrupt_on_key`, a key stops what is being said, as in a keypad menu.
    """

    def __init__(
        self,
        carrier: PhoneCarrier,
        *,
        public_url: str | None = None,
        interrupt_on_key: bool = False,
        limits: PhoneLimits | None = None,
    ) -> None:
        if not isinstance(carrier, PhoneCarrier):
            raise ConfigurationError("carrier must be a PhoneCarrier, such as TwilioVoice")
        if public_url is not None and not _ROOT.fullmatch(public_url):
            raise ConfigurationError("public_url must be like https://rooms.example[/prefix]")
        self.carrier, self.name = carrier, carrier.name
        self.public_url, self._interrupt_on_key = public_url, interrupt_on_key
        self.limits = limits or PhoneLimits()
        self._path = f"/webhooks/voice/{carrier.name}"
        self._lines: dict[str, _Line] = {}

    @property
    def receiver(self) -> WebhookReceiver:
        """Its webhook, in the shape in which a server chooses among channels."""
        return _Receiver(self, self._host)

    async def close(self) -> None:
        await self.carrier.api.close()

    async def handle_webhook(self, request: WebhookRequest) -> WebhookResponse:
        """Answers a call with markup that opens its stream. Raises `InvalidSignature`."""
        carrier, host = self.carrier, self._host
        carrier.verify(request, host.clock.now())
        call, answer = carrier.ringing(request), markup()
        if call and request.action != "status":
            root = self._root(request.url.partition("?")[0].rpartition(self._path)[0])
            if request.action:
                answer = carrier.follow_up(request, self._stream_url(root))
            else:
                about = _about(call.outbound, call.own_number, call.verification)
                ticket = Ticket(_sender(call.party), root, call.call_id, metadata=about)
                token = await tickets.issue(host, ticket, self.limits.token_seconds)
                answer = carrier.connect(Invitation(self._stream_url(root), token))
        return WebhookResponse(answer.encode(), "text/xml")

    async def serve(self, socket: LiveSocket) -> str:
        """Run the call on an accepted socket, and return why it ended. Close the socket then.

        If the call cannot begin, it raises a `RoomKitError`, or `ConnectionError`.
        """
        start = await self._start(socket)
        ticket = await tickets.redeem(self._host, start.token)
        if self.carrier.repeats_call_id and ticket.call_id not in ("", start.call_id):
            raise InvalidSignature("the stream's token is for another call")
        if len(self._lines) >= self.limits.max_calls:
            raise RateLimited(5.0)
        board, session_id, call_id = (
            self.switchboard,
            new_id("call"),
            ticket.call_id or start.call_id,
        )
        trace = partial(self._trace, session_id)
        stream = PhoneStream(socket, self.carrier, start, self.limits, board.clock, trace)
        stream.interrupt_on_key = self._interrupt_on_key
        session = VoiceSession(
            id=session_id,
            channel_id=board.id,
            participant_id=ticket.sender_id,
            room_id=ticket.room_id,
            metadata={**ticket.metadata, "carrier_call_id": call_id},
            connection=stream,
        )
        self._lines[session_id] = _Line(stream, call_id, ticket.root_url)
        try:
            trace("inbound", "start")
            return await stream.run(await board.answer(session))
        finally:
            del self._lines[session_id]

    async def dial(
        self, to: str, *, room_id: str | None = None, metadata: Mapping[str, Any] | None = None
    ) -> str | None:
        """Ring a number, and return the carrier's id for that. Raises `DeliveryFailed`.

        Once answered, the call enters as one from that number would, or else into `room_id`.
        """
        host, number, root = self._host, _number(to), self._root("")
        given = validated(_Given, metadata=metadata or {}).model_dump(mode="json")["metadata"]
        about = {**given, **_about(True, self.carrier.caller_id())}
        if room_id is not None:  # nobody is rung for a room that could not take the call
            await (await host.follow(room_id)).close()
        ticket = Ticket(number, root, room_id=room_id or "", metadata=about)
        token = await tickets.issue(host, ticket, _RINGING_SECONDS + self.limits.token_seconds)
        invitation = Invitation(self._stream_url(root), token)
        try:
            return await self.carrier.dial(number, invitation, self._webhook_url(root))
        except DeliveryFailed as failure:
            if failure.code != "outcome_unknown":
                await tickets.revoke(host, token)
            raise

    async def transfer(self, session: VoiceSession | str, to: str, announcement: str = "") -> None:
        """Connect a call of this process to a number. It stays here if that raises.

        Speech in progress is cut off. The carrier says `announcement`, in a voice of its own.
        """
        session_id = session if isinstance(session, str) else session.id
        if (line := self._lines.get(session_id)) is None:
            raise SessionNotFound(session_id)
        request = (line.call_id, _number(to), announcement, self._webhook_url(line.root_url))
        await line.stream.hand_over(partial(self.carrier.transfer, *request))

    @property
    def _host(self) -> ChannelHost:
        if not isinstance(channel := self.switchboard, Channel):
            raise ConfigurationError("a PhoneBackend must belong to a Channel")
        return channel.host

    def _root(self, seen: str) -> str:
        if not (root := self.public_url or seen):
            raise ConfigurationError("give PhoneBackend the public_url that the carrier can reach")
        return root.rstrip("/")

    def _stream_url(self, root: str) -> str:
        channel = quote(self.switchboard.id, safe="")
        return f"ws{root[len('http') :]}{self._path}/stream/{channel}"

    def _webhook_url(self, root: str) -> str:
        return f"{root}{self._path}?channel={quote(self.switchboard.id, safe='')}"

    async def _start(self, socket: LiveSocket) -> Started:
        with suppress(TimeoutError):
            async with asyncio.timeout(self.limits.start_timeout):
                for _ in range(_MOST_FRAMES_BEFORE_START):
                    if isinstance(heard := read(self.carrier, await socket.receive()), Started):
                        return heard
        raise InvalidInput("the stream did not begin with a start frame")

    def _trace(self, session_id: str, way: Literal["inbound", "outbound"], summary: str) -> None:
        board = self.switchboard
        if board.trace_enabled:
            about: dict[str, Any] = {"summary": summary, "session_id": session_id}
            board.emit_trace(
                ProtocolTrace(channel_id=board.id, direction=way, protocol=self.name, **about)
            )


class _Receiver(WebhookReceiver):
    channel_type = ChannelType.VOICE

    def __init__(self, backend: PhoneBackend, host: ChannelHost) -> None:
        super().__init__(backend.switchboard.id)
        self.host, self._backend = host, backend

    @property
    def webhook_name(self) -> str:
        return self._backend.name

    def is_addressed(self, request: WebhookRequest) -> bool:
        carrier = self._backend.carrier
        own, call = carrier.from_number, carrier.ringing(request)
        return bool(own and call and phone_key(call.own_number[:100]) == phone_key(own))

    async def handle_webhook(self, request: WebhookRequest) -> WebhookResponse:
        return await self._backend.handle_webhook(request)


def _sender(party: str) -> str:
    """Callers who withhold their number all look alike, and must not share a room."""
    if _NAMED.fullmatch(party):
        return party
    key = phone_key(party[:100])
    is_number = _E164.fullmatch(key) and key not in _WITHHELD
    return party if is_number else new_id("anonymous")


def _number(given: str) -> str:
    """As it is dialled: a match key may have digits that the network does not take."""
    number = re.sub(r"[\s().\-]", "", given).removeprefix("tel:") if isinstance(given, str) else ""
    if not _E164.fullmatch(number):
        raise InvalidInput("to: a number has its country code, like +15145550123")
    return number


def _about(outbound: bool, own_number: str, verification: str = "") -> dict[str, Any]:
    about = {"direction": "outbound" if outbound else "inbound", "own_number": own_number}
    return about | ({"verification": verification} if verification else {})
