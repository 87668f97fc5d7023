import asyncio
from urllib.parse import urlencode

import pytest
from starlette.applications import Starlette
from starlette.routing import Mount
from twilio.request_validator import RequestValidator

from roomkit import MediaContent
from roomkit.channels import SMSChannel
from roomkit.channels.webhooks import WebhookReceiver, WebhookResponse
from roomkit.errors import StoreUnavailable
from roomkit.media import MediaOptions
from roomkit.providers.twilio import TwilioSMS
from roomkit_rest import create_app
from tests.rest.support import KEYS, bearer, chat, client, frame, live, ok, problem
from tests.support import texts

PATH = "/webhooks/sms/twilio"
FORWARDED = {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "rooms.example"}


def sms(name, number, **options):
    account = {
        "account_sid": "AC1",
        "auth_token": f"token-{name}",
        "base_url": "http://127.0.0.1:0",
    }
    return SMSChannel(name, TwilioSMS(from_number=number, **account), **options)


@pytest.fixture
def kit(make_kit, tmp_path):
    return make_kit(sms("main", "+15555550100", media=MediaOptions(folder=str(tmp_path))))


async def text(web, path, signed_for, headers=(), token="token-main", **fields):
    form = {"MessageSid": "SM1", "AccountSid": "AC1", "From": "+15555550123", "Body": "hi"}
    form |= {"To": "+15555550100", **fields}
    signature = RequestValidator(token).compute_signature(signed_for, form)
    return await web.post(
        path, data=form, headers={"X-Twilio-Signature": signature, **dict(headers)}
    )


@pytest.mark.parametrize(
    ("options", "mount", "headers", "root"),
    [
        ({}, "", {}, "http://testserver"),
        ({}, "/rk", {}, "http://testserver/rk"),
        ({}, "", FORWARDED, "http://testserver"),
        ({"public_url": "https://rooms.example/"}, "", {}, "https://rooms.example"),
        ({"public_url": "https://rooms.example"}, "/rk", {}, "https://rooms.example/rk"),
        ({"public_url": "https://rooms.example/rk"}, "/rk", {}, "https://rooms.example/rk"),
        ({"public_url": "https://rooms.example/cut"}, "", {}, "https://rooms.example/cut"),
        (
            {"public_url": "https://a.example", "trust_forwarded": True},
            "",
            FORWARDED,
            "https://a.example",
        ),
        ({"trust_forwarded": True}, "", FORWARDED, "https://rooms.example"),
        ({"trust_forwarded": True}, "/rk", {"X-Forwarded-Prefix": "/r"}, "http://testserver/r/rk"),
        (
            {"trust_forwarded": True},
            "",
            {"Forwarded": 'for=192.0.2.1;proto=https;host="rooms.example", proto=http'},
            "https://rooms.example",
        ),
    ],
)
async def test_the_signature_is_checked_against_the_public_url(kit, options, mount, headers, root):
    host = Starlette(routes=[Mount(mount, create_app(kit, **options))])
    tail = f"{PATH}?note=a%20b+c"
    async with client(host, None) as web:
        for other in {"http://testserver", "https://rooms.example"} - {root}:
            response = await text(web, mount + tail, other + tail, headers)
            assert problem(response) == (403, "invalid_signature")
        assert await kit.list_rooms() == []
        response = await text(web, mount + tail, root + tail, headers)
    assert (response.status_code, "<Response" in response.text) == (200, True)
    (room,) = await kit.list_rooms()
    assert texts(await kit.get_timeline(room.id)) == ["hi"]


async def test_the_number_written_to_picks_the_channel_and_so_the_tenant(kit, api):
    kit.register_channel(sms("second", "+15555550199"), organization_id="rival")
    url = f"http://testserver{PATH}"
    assert (await text(api, PATH, url, To="+15555550199")).status_code == 403
    assert (await text(api, PATH, url, token="token-second", To="+15555550199")).is_success
    assert [room.organization_id for room in await kit.list_rooms()] == ["rival"]
    assert problem(await text(api, PATH, url, To="+15555550111"))[0] == 422
    assert problem(await text(api, f"{PATH}?channel=third", url))[0] == 404
    assert problem(await api.post("/webhooks/sms/nobody"))[0] == 404


async def test_racing_and_repeated_webhooks_make_one_room(kit, api):
    sids = ["SM1", "SM2", "SM3", "SM1"]
    posts = [text(api, PATH, f"http://testserver{PATH}", MessageSid=sid, Body=sid) for sid in sids]
    assert all(response.is_success for response in await asyncio.gather(*posts))
    (room,) = await kit.list_rooms()
    assert sorted(texts(await kit.get_timeline(room.id))) == sids[:3]


async def test_nothing_is_acknowledged_unstored(kit, api, monkeypatch):
    async def away(change):
        raise StoreUnavailable("the database is away")

    monkeypatch.setattr(kit.store, "commit", away)
    response = await text(api, PATH, f"http://testserver{PATH}")
    assert (problem(response), response.headers["retry-after"]) == ((503, "store_unavailable"), "1")


async def test_a_channel_gets_any_method_and_action_within_its_own_limit(kit, api):
    class Mirror(WebhookReceiver):
        channel_type, webhook_name, max_webhook_bytes = "custom:mirror", "own", 4

        async def handle_webhook(self, request):
            seen = f"{request.method} {request.action} {request.query} {request.body}"
            return WebhookResponse(seen.encode(), status=202, headers={"X-Seen": "yes"})

    kit.register_channel(Mirror("mirror"))
    path = "/webhooks/custom:mirror/own"
    response = await api.put(f"{path}/a/b?{urlencode({'q': 'é'})}", content=b"body")
    assert (response.status_code, response.text) == (202, "PUT a/b {'q': 'é'} b'body'")
    assert response.headers["x-seen"] == "yes"
    assert (await api.get(path)).text == "GET  {} b''"
    assert problem(await api.post(path, content=b"large")) == (413, "limit_exceeded")
    assert problem(await api.post(path, headers={"Host": "[bad"})) == (400, "malformed")


async def test_a_kept_file_goes_out_as_a_signed_link_and_cannot_run(kit):
    (channel,), room, other = kit.channels, await kit.create_room(), await kit.create_room()
    reference = await channel.media.keep(room.id, "m1", "page", b"<script>")
    for each in (room, other):
        await kit.send_event(each.id, "system", MediaContent(url=reference, mime_type="text/html"))
    async with live(create_app(kit, api_keys=KEYS), kit) as url, client(url, None) as web:
        async with chat(url, f"/ws/rooms/{room.id}?after_index=-1", "plain-key") as socket:
            links = [(await frame(socket))["event"]["content"]["url"]]
        for each in (room, other):
            page = ok(await web.get(f"/rooms/{each.id}/timeline", headers=bearer("plain-key")))
            links.append(page["items"][0]["content"]["url"])
        assert links.pop() == reference
        for link in links:
            response = await web.get(link, headers={"Range": "bytes=1-6"})
            assert (response.status_code, response.content) == (206, b"script")
            assert "sandbox" in response.headers["content-security-policy"]
            assert problem(await web.get(link.replace("html", "xml")))[0] == 403


def test_channels_link_to_the_app_s_public_url(kit):
    create_app(kit, public_url="https://rooms.example")
    assert kit.channels[0].media.public_url == "https://rooms.example"
