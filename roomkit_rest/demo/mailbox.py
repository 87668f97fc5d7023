"""The customer's mailbox, behind a stand-in on loopback that speaks SendGrid's wire format."""

import json
import secrets
from contextlib import AsyncExitStack
from dataclasses import dataclass
from email.message import EmailMessage
from email.utils import make_msgid
from typing import Self

import httpx

from roomkit.channels.webhooks import WebhookRequest, WebhookResponse
from roomkit.providers.sendgrid import SendGridEmail
from roomkit.testing.wire import WireServer

ADDRESS, _BANK = "customer@example.com", "help@bank.example"


@dataclass(frozen=True)
class Mail:
    mine: bool
    subject: str
    text: str
    references: str


class Mailbox:
    """Use it with `async with`. `url` is the root of the server that takes its webhooks."""

    def __init__(self, url: str) -> None:
        self.mails: list[Mail] = []
        self._secret = secrets.token_hex(16)
        self._webhook = f"{url}/webhooks/email/sendgrid?token={self._secret}"
        self._vendor = WireServer(self._take)
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        self._client = await self._stack.enter_async_context(httpx.AsyncClient(trust_env=False))
        await self._stack.enter_async_context(self._vendor)
        return self

    async def __aexit__(self, *error: object) -> None:
        await self._stack.aclose()

    def provider(self) -> SendGridEmail:
        return SendGridEmail(
            from_address=_BANK,
            api_key="demo",
            webhook_secret=self._secret,
            base_url=self._vendor.url,
        )

    async def write(self, text: str) -> httpx.Response:
        """Answer the latest mail, or start a thread if there is none."""
        last = self.mails[-1] if self.mails else Mail(True, "A question", "", "")
        message, own_id = EmailMessage(), make_msgid(domain="example.com")
        message["From"], message["To"] = ADDRESS, _BANK
        message["Subject"], message["Message-ID"] = last.subject, own_id
        if last.references:
            message["References"] = last.references
        message.set_content(text)
        self.mails.append(Mail(True, last.subject, text, f"{last.references} {own_id}".strip()))
        envelope = json.dumps({"from": ADDRESS, "to": [_BANK]}).encode()
        fields = {"email": (None, message.as_bytes()), "envelope": (None, envelope)}
        return await self._client.post(self._webhook, files=fields, timeout=30)

    async def _take(self, request: WebhookRequest) -> WebhookResponse:
        sent = json.loads(request.body)
        text, message_id = sent["content"][0]["value"], sent["custom_args"]["roomkit_message_id"]
        self.mails.append(Mail(False, sent["subject"], text, message_id))
        return WebhookResponse(status=202)
