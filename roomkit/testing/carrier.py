"""A carrier on loopback that speaks Twilio's wire format. Needs the `twilio` extra."""

import secrets
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Any, Self

import httpx

from roomkit.channels.provider import form_fields
from roomkit.channels.webhooks import WebhookRequest, WebhookResponse
from roomkit.core.text import measure
from roomkit.errors import ConfigurationError
from roomkit.media._wire import tls
from roomkit.providers._http import basic_auth
from roomkit.providers.twilio import TwilioSMS
from roomkit.providers.twilio.signature import sign
from roomkit.runtime.log import Log
from roomkit.runtime.tasks import Tasks
from roomkit.testing.wire import WireServer, json_reply

__all__ = ["SentMessage", "StandInCarrier"]

_log = Log("roomkit.testing")


@dataclass(frozen=True)
class SentMessage:
    sid: str
    to: str
    body: str
    media_urls: list[str]


class StandInCarrier:
    """Use it with `async with`. It lists what it is asked to send in `sent`.

    With `webhook_url` set, each send is followed by a signed `delivered` callback. While
    `failing`, sends get 503; those to a number in `opted_out` get Twilio's refusal.
    """

    def __init__(self) -> None:
        self.account_sid = "AC" + secrets.token_hex(16)
        self.auth_token = secrets.token_hex(16)
        self.number = "+15555550100"
        self.base_url = ""
        self.webhook_url: str | None = None
        self.sent: list[SentMessage] = []
        self.failing = False
        self.opted_out: set[str] = set()
        self._tasks = Tasks()
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        client = httpx.AsyncClient(verify=tls(), trust_env=False, timeout=15)
        self._client = await self._stack.enter_async_context(client)
        self._stack.push_async_callback(self._tasks.cancel)
        self.base_url = (await self._stack.enter_async_context(WireServer(self._answer))).url
        return self

    async def __aexit__(self, *error: object) -> None:
        await self._stack.aclose()

    def provider(self, **options: Any) -> TwilioSMS:
        account = {"account_sid": self.account_sid, "auth_token": self.auth_token}
        return TwilioSMS(
            **{**account, "from_number": self.number, "base_url": self.base_url, **options}
        )

    async def text(self, from_number: str, body: str, **fields: Any) -> httpx.Response:
        """Post a signed inbound message. `fields` are Twilio's, such as `MessageSid`."""
        message = {"From": from_number, "To": self.number, "Body": body, "NumMedia": "0"}
        return await self._post("", _new_sid(), {**message, "SmsStatus": "received", **fields})

    async def status(self, sid: str, status: str, **fields: Any) -> httpx.Response:
        """Post a signed status callback."""
        return await self._post(
            "/status", sid, {"From": self.number, "MessageStatus": status, **fields}
        )

    async def _post(self, action: str, sid: str, fields: dict[str, Any]) -> httpx.Response:
        if not self.webhook_url:
            raise ConfigurationError("set the carrier's webhook_url first")
        path, mark, query = self.webhook_url.partition("?")
        url = path + action + mark + query
        form = {"MessageSid": sid, "AccountSid": self.account_sid}
        form.update({name: str(value) for name, value in fields.items()})
        headers = {"X-Twilio-Signature": sign(self.auth_token, url, form.items())}
        return await self._client.post(url, data=form, headers=headers)

    async def _answer(self, request: WebhookRequest) -> WebhookResponse:
        expected = basic_auth(self.account_sid, self.auth_token)["Authorization"]
        if request.headers.get("authorization") != expected:
            return _error(401, 20003, "the credentials are wrong")
        path = f"/2010-04-01/Accounts/{self.account_sid}/Messages.json"
        if (request.method, request.url) != ("POST", self.base_url + path):
            return _error(404, 20404, "there is no such resource")
        if self.failing:
            return _error(503, 20503, "the carrier is down")
        fields = form_fields(request)
        to, body = (dict(fields).get(name, "") for name in ("To", "Body"))
        media_urls = [value for name, value in fields if name == "MediaUrl"]
        if not (to and (body or media_urls)):
            return _error(400, 21602, "a recipient, and a body or media, are needed")
        if measure(body, "utf16") > 1600:
            return _error(400, 21617, "the body is too long")
        if to in self.opted_out:
            return _error(400, 21610, "the recipient has opted out")
        self.sent.append(message := SentMessage(_new_sid(), to, body, media_urls))
        if self.webhook_url:
            self._tasks.spawn(self._confirm(message))
        return json_reply({"sid": message.sid, "status": "queued"}, 201)

    async def _confirm(self, message: SentMessage) -> None:
        try:
            await self.status(message.sid, "delivered", To=message.to)
        except httpx.TransportError as error:  # like Twilio, it does not try again
            _log.info("status_callback_lost", error=type(error).__name__)


def _new_sid() -> str:
    return "SM" + secrets.token_hex(16)


def _error(status: int, code: int, message: str) -> WebhookResponse:
    return json_reply({"code": code, "message": message, "status": status}, status)
