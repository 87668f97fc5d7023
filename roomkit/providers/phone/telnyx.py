"""Telnyx's TeXML applications and their media streams. Needs the `telnyx` extra."""

from typing import Any
from urllib.parse import quote

from roomkit.channels.webhooks import WebhookRequest
from roomkit.errors import InvalidSignature
from roomkit.providers._http import required
from roomkit.providers.phone.carrier import (
    Invitation,
    PhoneCarrier,
    Started,
    codec,
    connect_markup,
    text,
    transfer_markup,
)
from roomkit.providers.telnyx import TelnyxSMS

__all__ = ["TelnyxVoice"]


class TelnyxVoice(PhoneCarrier):
    """Placing calls needs the TeXML application's `application_id`, and transfers `account_sid`."""

    name = "telnyx"
    repeats_call_id = False

    def __init__(
        self,
        *,
        api_key: str | None = None,
        public_key: str | None = None,
        from_number: str | None = None,
        application_id: str | None = None,
        account_sid: str | None = None,
        base_url: str = "https://api.telnyx.com",
    ) -> None:
        # Messages and calls share one account: its API, its errors and its signature.
        self._account = TelnyxSMS(
            api_key=api_key,
            public_key=required(public_key, "TELNYX_PUBLIC_KEY", "public_key"),
            from_number=from_number,
            base_url=base_url,
        )
        self.api, self.from_number = self._account.api, self._account.from_number
        self._application_id, self._account_sid = application_id, account_sid

    def verify(self, request: WebhookRequest, now: float) -> None:
        if request.method != "POST":
            raise InvalidSignature("only a body is signed: set the application's method to POST")
        self._account.verify(request, now)

    def connect(self, invitation: Invitation) -> str:
        return connect_markup(
            invitation, codec="PCMU", bidirectionalMode="rtp", bidirectionalCodec="PCMU"
        )

    async def dial(self, to: str, invitation: Invitation, webhook_url: str) -> str | None:
        application = required(self._application_id, "TELNYX_APPLICATION_ID", "application_id")
        call = {"From": self.caller_id(), "To": to, "Texml": self.connect(invitation)}
        reply = await self.api.post(f"/v2/texml/calls/{quote(application, safe='')}", json=call)
        return reply.text("call_sid")

    async def transfer(self, call_id: str, to: str, announcement: str, webhook_url: str) -> None:
        account = quote(required(self._account_sid, "TELNYX_ACCOUNT_SID", "account_sid"), safe="")
        path = f"/v2/texml/Accounts/{account}/Calls/{quote(call_id, safe=':')}"
        await self.api.post(path, json={"Texml": transfer_markup(to, announcement)})

    def started(self, message: Any) -> Started:
        start = message["start"]
        format = start["media_format"]
        return Started(
            text(message, "stream_id"),
            text(start, "call_control_id"),
            str((start.get("custom_parameters") or {}).get("token", "")),
            codec(format["encoding"], format["sample_rate"]),
        )
