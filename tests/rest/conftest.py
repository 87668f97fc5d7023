import pytest

from roomkit.channels import WebSocketChannel
from roomkit.testing import FakeAgent, FakeTransport
from roomkit_rest import create_app
from tests.rest.support import KEYS, client, live
from tests.support import room_with


@pytest.fixture
def phone():
    return FakeTransport("sms")


@pytest.fixture
def agent():
    return FakeAgent("ai")


@pytest.fixture
def kit(make_kit, phone, agent, clock):
    kit = make_kit(agent, WebSocketChannel("web"), WebSocketChannel("desk"), clock=clock)
    kit.register_channel(phone, organization_id="acme")
    return kit


@pytest.fixture
def app(kit):
    return create_app(kit, api_keys=KEYS)


@pytest.fixture
async def api(app):
    async with client(app) as api:
        yield api


@pytest.fixture
async def room(kit):
    channels = ("sms", "ai", "web", "desk")
    return await room_with(kit, *channels, organization_id="acme", metadata={"risk": "high"})


@pytest.fixture
async def url(app, kit):
    async with live(app, kit) as url:
        yield url
