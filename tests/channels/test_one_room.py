"""Different channels in one room, behind the real server, with vendors on loopback."""

from contextlib import AsyncExitStack

import httpx

from roomkit.channels import SMSChannel, WebSocketChannel, WhatsAppChannel
from roomkit.media import Fetcher, Media, MediaOptions
from roomkit.testing.carrier import StandInCarrier
from roomkit.testing.wire import WireServer, json_reply
from roomkit_rest import create_app
from tests.providers.chat import GraphContract
from tests.providers.test_whatsapp import THEM, hook, message, whatsapp
from tests.rest.support import KEYS, chat, client, frame, live, tell

PICTURE = b"\x89PNG\r\n\x1a\n" + bytes(range(256))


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
        kit = make_kit(
            WhatsAppChannel("wa", whatsapp(base_url=meta.url), media=media),
            SMSChannel("sms", carrier.provider(), media=media),
            WebSocketChannel("web"),
        )
        await kit.create_room("r")
        for channel, recipient in (("wa", THEM), ("sms", "+15145550123")):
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

        (mms,) = carrier.sent
        assert (shown["caption"], mms.body) == ("The dent", "The dent")
        for link in (shown["url"], *mms.media_urls):
            assert (await outsider.get(link)).content == PICTURE
        assert "graph-token" not in ascii([shown, mms, await kit.get_timeline("r")])

        meta.replies.append(json_reply({"messages": [{"id": "out"}]}))
        await tell(browser, "message", content={"type": "text", "text": "Thanks"}, id="1")
        await frame(browser, "ack")
        await kit.drain()
        assert carrier.sent[-1].body == "Thanks"
        assert b'"Thanks"' in meta.requests[-1].body
