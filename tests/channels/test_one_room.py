"""Different channels in one room, behind the real server, with vendors on loopback."""

import asyncio
from contextlib import AsyncExitStack
from email import message_from_bytes, policy

import httpx
from aiosmtpd.smtp import SMTP

from roomkit.channels import EmailChannel, SMSChannel, WebSocketChannel, WhatsAppChannel
from roomkit.media import Fetcher, Media, MediaOptions
from roomkit.providers.smtp import SMTPEmail
from roomkit.testing.carrier import StandInCarrier
from roomkit.testing.wire import WireServer, json_reply
from roomkit_rest import create_app
from tests.providers.chat import GraphContract
from tests.providers.test_whatsapp import THEM, hook, message, whatsapp
from tests.rest.support import KEYS, chat, client, frame, live, tell

RECIPIENTS = {"wa": THEM, "sms": "+15145550123", "mail": "advisor@office.example"}
PICTURE = b"\x89PNG\r\n\x1a\n" + bytes(range(256))


class Inbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"

    async def serve(self):
        loop = asyncio.get_running_loop()
        return await loop.create_server(lambda: SMTP(self, hostname="mail.example"), "127.0.0.1", 0)


async def test_a_photo_from_whatsapp_reaches_every_other_channel(make_kit, tmp_path):
    async def resolve(host, port):
        return ["192.0.2.1"]

    def metas_files(request):
        allowed = request.headers.get("authorization") == "Bearer graph-token"
        return httpx.Response(200 if allowed else 401, content=PICTURE)

    fetcher = Fetcher(
        allow=["192.0.2.1"], resolver=resolve, transport=httpx.MockTransport(metas_files)
    )
    options = MediaOptions(folder=str(tmp_path), public_url="https://rooms.example", wait=30)
    media = Media(options, fetcher=fetcher)
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        carrier, meta = await enter(StandInCarrier()), await enter(WireServer())
        port = (await enter(await (inbox := Inbox()).serve())).sockets[0].getsockname()[1]
        smtp = SMTPEmail(
            from_address="desk@rooms.example", host="127.0.0.1", port=port, security="none"
        )
        kit = make_kit(
            EmailChannel("mail", smtp, media=media),
            WhatsAppChannel("wa", whatsapp(base_url=meta.url), media=media),
            SMSChannel("sms", carrier.provider(), media=media),
            WebSocketChannel("web"),
        )
        await kit.create_room("r")
        for channel, recipient in RECIPIENTS.items():
            await kit.attach_channel("r", channel, metadata={"recipient_id": recipient})
        await kit.attach_channel("r", "web")
        url = media.public_url = await enter(live(create_app(kit, api_keys=KEYS), kit))
        outsider = await enter(client(url, key=None))
        browser = await enter(chat(url, "/ws/rooms/r?channel=web", "plain-key"))

        meta.replies.append(json_reply({"url": "https://lookaside.fbsbx.com/x?mid=77"}))
        photo = message("image", {"id": "77", "mime_type": "image/png", "caption": "The dent"})
        post = GraphContract().sign(hook(photo), 0)
        answer = await outsider.post(
            "/webhooks/whatsapp/meta", content=post.body, headers=post.headers
        )
        assert answer.status_code == 200
        shown = (await frame(browser, "event"))["event"]["content"]
        await kit.drain()

        (mms,), (mail,) = carrier.sent, inbox
        assert [
            file.get_content() for file in mail.walk() if file.get_content_type() == "image/png"
        ] == [PICTURE]
        assert "The dent" in mail.get_body(["plain"]).get_content()
        assert (shown["caption"], mms.body) == ("The dent", "The dent")
        for link in (shown["url"], *mms.media_urls):
            assert (await outsider.get(link)).content == PICTURE
        assert "graph-token" not in ascii([shown, mms, await kit.get_timeline("r")])

        meta.replies.append(json_reply({"messages": [{"id": "out"}]}))
        await tell(browser, "message", content={"type": "text", "text": "Thanks"}, id="1")
        await frame(browser, "ack")
        await kit.drain()
        assert carrier.sent[-1].body == "Thanks"
        assert "Thanks" in inbox[-1].get_body(["plain"]).get_content()
        assert b'"Thanks"' in meta.requests[-1].body
