"""Plivo's audio streams and Call API."""

import base64
import hmac
import re
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

from roomkit.channels.provider import form_fields
from roomkit.channels.webhooks import WebhookRequest
from roomkit.errors import InvalidInput, InvalidSignature
from roomkit.providers._http import HTTPApi, Refusal, basic_auth, required, setting
from roomkit.providers.phone.carrier import (
    Heard,
    Invitation,
    PhoneCarrier,
    Reached,
    Ringing,
    Started,
    codec,
    markup,
    text,
    transfer_markup,
    verb,
)

__all__ = ["PlivoVoice"]

_TOKEN = re.compile(r"token\W{1,4}(\w+)")


class PlivoVoice(PhoneCarrier):
    """Plivo takes no markup by its API, so `dial` and `transfer` have it call the webhook."""

    name = "plivo"
    id_field, verification_field = "CallUUID", "STIRVerification"

    def __init__(
        self,
        *,
        auth_id: str | None = None,
        auth_token: str | None = None,
        from_number: str | None = None,
        base_url: str = "https://api.plivo.com",
    ) -> None:
        account = required(auth_id, "PLIVO_AUTH_ID", "auth_id")
        self._token = required(auth_token, "PLIVO_AUTH_TOKEN", "auth_token")
        self._calls = f"/v1/Account/{quote(account, safe='')}/Call/"
        self.from_number = setting(from_number, "PLIVO_PHONE_NUMBER")
        self.api = HTTPApi(
            self.name,
            base_url,
            headers=basic_auth(account, self._token),
            secrets=[self._token],
            refusal=lambda reply: Refusal(str(reply.data["error"])),
        )

    def verify(self, request: WebhookRequest, now: float) -> None:
        nonce = request.headers.get("x-plivo-signature-v3-nonce", "")
        signed = f"{_canonical(request)}.{nonce}".encode(errors="replace")
        expected = base64.b64encode(hmac.digest(self._token.encode(), signed, "sha256"))
        # There is one signature for each auth token that is active.
        given = request.headers.get("x-plivo-signature-v3", "").encode(errors="replace")
        if not any(hmac.compare_digest(each.strip(), expected) for each in given.split(b",")):
            raise InvalidSignature(
                "X-Plivo-Signature-V3 is missing or wrong: check the auth token and the public URL"
            )

    def ringing(self, request: WebhookRequest) -> Ringing | None:
        call = super().ringing(request)
        return call and replace(call, party=_plus(call.party), own_number=_plus(call.own_number))

    def connect(self, invitation: Invitation) -> str:
        stream = verb(
            "Stream",
            invitation.url,
            bidirectional="true",
            keepCallAlive="true",
            contentType="audio/x-mulaw;rate=8000",
            extraHeaders=f"token={invitation.token}",
        )
        return markup(stream, verb("Hangup"))

    def follow_up(self, request: WebhookRequest, stream_url: str) -> str:
        query = request.query
        if request.action == "connect" and "token" in query:
            return self.connect(Invitation(stream_url, query["token"]))
        if request.action == "transfer" and "to" in query:
            return transfer_markup(query["to"], query.get("say", ""), "Speak")
        raise InvalidInput("its actions are status, connect with a token, and transfer with a to")

    async def dial(self, to: str, invitation: Invitation, webhook_url: str) -> str | None:
        call = {
            "from": self.caller_id(),
            "to": to,
            "answer_url": _action(webhook_url, "connect", token=invitation.token),
            "hangup_url": _action(webhook_url, "status"),
        }
        return (await self.api.post(self._calls, json=call)).text("request_uuid")

    async def transfer(self, call_id: str, to: str, announcement: str, webhook_url: str) -> None:
        change = {
            "legs": "aleg",
            "aleg_url": _action(webhook_url, "transfer", to=to, say=announcement),
        }
        await self.api.post(f"{self._calls}{quote(call_id, safe='')}/", json=change)

    def heard(self, event: str, message: Any) -> Heard:
        if event == "playedStream":
            return Reached(text(message, "name"))
        return super().heard(event, message)

    def started(self, message: Any) -> Started:
        start, token = message["start"], _TOKEN.search(str(message.get("extra_headers")))
        format = start["mediaFormat"]
        return Started(
            text(start, "streamId"),
            text(start, "callId"),
            token[1] if token else "",
            codec(format["encoding"], format["sampleRate"]),
        )

    def audio(self, stream_id: str, payload: str) -> dict[str, Any]:
        media = {"contentType": "audio/x-mulaw", "sampleRate": 8000, "payload": payload}
        return {"event": "playAudio", "media": media}

    def mark(self, stream_id: str, name: str) -> dict[str, Any]:
        return {"event": "checkpoint", "streamId": stream_id, "name": name}

    def clear(self, stream_id: str) -> dict[str, Any]:
        return {"event": "clearAudio", "streamId": stream_id}


def _canonical(request: WebhookRequest) -> str:
    """The URL with its query decoded and sorted, then the sorted fields of the form."""
    pairs = sorted(parse_qsl(urlsplit(request.url).query, keep_blank_values=True))
    query = "&".join(f"{name}={value}" for name, value in pairs)
    form = "".join(name + value for name, value in sorted(form_fields(request)))
    tail = ".".join(filter(None, (query, form)))
    return request.url.partition("?")[0] + (tail and f"?{tail}")


def _action(webhook_url: str, action: str, **values: str) -> str:
    path, _, query = webhook_url.partition("?")
    given = [(name, value) for name, value in values.items() if value]
    return f"{path}/{action}?{urlencode([*parse_qsl(query), *given], quote_via=quote)}"


def _plus(number: str) -> str:
    return f"+{number}" if number.isdecimal() else number
