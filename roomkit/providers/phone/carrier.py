"""What differs between carriers: signatures, call markup, frames and the REST API."""

import base64
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, tostring

from roomkit.channels.provider import form_fields
from roomkit.channels.webhooks import WebhookRequest
from roomkit.errors import ConfigurationError, InvalidInput
from roomkit.providers._http import HTTPApi

_CODECS = {"audio/x-mulaw": "mulaw", "pcmu": "mulaw", "audio/x-alaw": "alaw", "pcma": "alaw"}
_WRONG_SHAPE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)
_OVER = ("completed", "busy", "failed", "no-answer", "canceled", "timeout")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Ringing:
    """A call that waits for instructions. `party` is at the far end, whoever dialled."""

    call_id: str
    party: str = field(repr=False)
    own_number: str
    outbound: bool = False
    #: The carrier's STIR/SHAKEN verdict on the caller's number.
    verification: str = ""


@dataclass(frozen=True)
class Invitation:
    """Where a call's stream is to connect, and what it must show there."""

    url: str
    token: str = field(repr=False)


@dataclass(frozen=True)
class Started:
    stream_id: str
    call_id: str
    token: str = field(repr=False)
    codec: str


@dataclass(frozen=True)
class Pressed:
    digit: str = field(repr=False)


@dataclass(frozen=True)
class Reached:
    mark: str


@dataclass(frozen=True)
class Stopped:
    pass


#: Bytes are the caller's audio, and `None` is a frame that asks for nothing.
Heard = Started | bytes | Pressed | Reached | Stopped | None


class PhoneCarrier(ABC):
    """One carrier's dialect. The defaults are Twilio's, which others have taken up."""

    name: str
    api: HTTPApi
    from_number: str | None = None
    #: Whether a stream names its call by the id that the webhook gave.
    repeats_call_id = True
    #: The fields of a webhook that hold the call's id and the verdict on its number.
    id_field, verification_field = "CallSid", "StirVerstat"

    @abstractmethod
    def verify(self, request: WebhookRequest, now: float) -> None:
        """Raises `InvalidSignature` unless the carrier sent it."""

    def ringing(self, request: WebhookRequest) -> Ringing | None:
        """`None` for a call that is over."""
        fields = fields_of(request)
        if not (call_id := fields.get(self.id_field)):
            raise InvalidInput(f"it has no {self.id_field}")
        if fields.get("CallStatus") in _OVER:
            return None
        outbound = fields.get("Direction", "").startswith("outbound")
        party, own = (fields.get(name, "") for name in ("From", "To"))
        if outbound:
            party, own = own, party
        return Ringing(call_id, party, own, outbound, fields.get(self.verification_field, ""))

    @abstractmethod
    def connect(self, invitation: Invitation) -> str:
        """Markup that opens a two-way stream, and hangs up when that closes."""

    def follow_up(self, request: WebhookRequest, stream_url: str) -> str:
        """Markup for a verified webhook with an `action` that `dial` or `transfer` set up."""
        raise InvalidInput("its only action is status")

    @abstractmethod
    async def dial(self, to: str, invitation: Invitation, webhook_url: str) -> str | None:
        """Place a call, and return the carrier's id for the request."""

    @abstractmethod
    async def transfer(self, call_id: str, to: str, announcement: str, webhook_url: str) -> None:
        """Take a call off its stream, and connect it to a number."""

    def caller_id(self) -> str:
        if not self.from_number:
            raise ConfigurationError(f"to place calls, give {self.name} a from_number")
        return self.from_number

    def read(self, frame: str | bytes) -> Heard:
        """Raises `InvalidInput`. Events that are not known are ignored."""
        try:
            message = json.loads(frame)
            return self.heard(text(message, "event"), message)
        except InvalidInput:
            raise
        except _WRONG_SHAPE:
            raise InvalidInput(f"the frame is not of {self.name}'s media stream") from None

    def heard(self, event: str, message: Any) -> Heard:
        match event:
            case "start":
                return self.started(message)
            case "media" if message["media"].get("track", "inbound").startswith("inbound"):
                return base64.b64decode(text(message["media"], "payload"), validate=True)
            case "dtmf":
                return Pressed(str(message["dtmf"]["digit"]))
            case "mark":
                return Reached(text(message["mark"], "name"))
            case "stop":
                return Stopped()
        return None

    @abstractmethod
    def started(self, message: Any) -> Started:
        """Read a `start` frame. It may raise whatever a wrong shape leads to."""

    def audio(self, stream_id: str, payload: str) -> dict[str, Any]:
        return {"event": "media", **self.addressed(stream_id), "media": {"payload": payload}}

    def mark(self, stream_id: str, name: str) -> dict[str, Any]:
        return {"event": "mark", **self.addressed(stream_id), "mark": {"name": name}}

    def clear(self, stream_id: str) -> dict[str, Any]:
        return {"event": "clear", **self.addressed(stream_id)}

    def addressed(self, stream_id: str) -> dict[str, str]:
        """The fields by which our frames name their stream."""
        return {}


def fields_of(request: WebhookRequest) -> dict[str, str]:
    return dict(form_fields(request)) if request.method == "POST" else request.query


def text(message: Mapping[str, Any], name: str) -> str:
    if not isinstance(value := message[name], str):
        raise TypeError(name)
    return value


def codec(encoding: str, rate: str | int) -> str:
    if int(rate) != 8000 or encoding.lower() not in _CODECS:
        raise InvalidInput("the stream's audio is not G.711 at 8 kHz")
    return _CODECS[encoding.lower()]


def verb(tag: str, /, *inside: Element | str, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = _NOT_XML.sub(" ", "".join(each for each in inside if isinstance(each, str)))
    element.extend(each for each in inside if not isinstance(each, str))
    return element


def markup(*verbs: Element) -> str:
    return tostring(verb("Response", *verbs), "unicode")


def connect_markup(invitation: Invitation, **settings: str) -> str:
    """The token is a parameter, since a query string does not reach the socket."""
    token = verb("Parameter", name="token", value=invitation.token)
    stream = verb("Stream", token, url=invitation.url, **settings)
    return markup(verb("Connect", stream), verb("Hangup"))


def transfer_markup(to: str, announcement: str, say: str = "Say") -> str:
    said = [verb(say, announcement)] if announcement else []
    return markup(*said, verb("Dial", verb("Number", to)))
