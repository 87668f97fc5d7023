"""The chat channels, built from their manual pages and reached through the server."""

import hmac
import json
import re
from pathlib import Path

import httpx
import pytest

from roomkit_rest import create_app

DOCS = Path(__file__).parents[2] / "docs" / "channels"
VARIABLES = (
    *("WHATSAPP_ACCESS_TOKEN", "MESSENGER_ACCESS_TOKEN", "META_APP_SECRET", "META_VERIFY_TOKEN"),
    *("MICROSOFT_APP_PASSWORD", "TELEGRAM_BOT_TOKEN", "TELEGRAM_WEBHOOK_SECRET"),
)


@pytest.fixture
def kit_of(load, monkeypatch):
    for name in VARIABLES:
        monkeypatch.setenv(name, "dummy")

    def build(page):
        example = re.findall(r"```toml\n(.*?)```", (DOCS / f"{page}.md").read_text(), re.S)[0]
        return load(f'[store]\ntype = "memory"\n{example}').kit

    return build


@pytest.mark.parametrize(
    ("page", "path"),
    [
        ("whatsapp", "whatsapp/meta"),
        ("messenger", "messenger/meta"),
        ("teams", "teams/botframework"),
        ("telegram", "telegram/bot"),
    ],
)
def test_each_pages_example_builds_its_channel(kit_of, page, path):
    (channel,) = [each for each in kit_of(page).channels if each.provider_name]
    assert f"{channel.channel_type}/{channel.webhook_name}" == path


async def test_metas_handshake_and_a_message_pass_through_the_server(kit_of):
    said = {"id": "in", "from": "15550100001", "type": "text", "text": {"body": "é"}}
    value = {"metadata": {"phone_number_id": "100000000000001"}, "messages": [said]}
    body = json.dumps({"entry": [{"changes": [{"value": value}]}]}).encode()
    proof = {"X-Hub-Signature-256": "sha256=" + hmac.new(b"dummy", body, "sha256").hexdigest()}
    query = {"hub.mode": "subscribe", "hub.verify_token": "dummy", "hub.challenge": "42"}
    url = "http://localhost/webhooks/whatsapp/meta"
    async with kit_of("whatsapp") as kit:
        async with httpx.AsyncClient(transport=httpx.ASGITransport(create_app(kit))) as client:
            assert (await client.get(url, params=query)).text == "42"
            assert (await client.post(url, content=body)).status_code in (401, 403)
            assert (await client.post(url, content=body, headers=proof)).status_code == 200
        assert len(await kit.list_rooms()) == 1
