import pytest

from roomkit.channels import WebSocketChannel
from roomkit.testing import FakeTransport
from roomkit_rest import create_app
from tests.console.support import KEY, browser_page
from tests.rest.support import live
from tests.support import room_with


@pytest.fixture
async def page():
    """Name it first, so that the browser's tasks are not taken for the kit's."""
    async with browser_page() as page:
        yield page


@pytest.fixture
def phone():
    return FakeTransport("sms")


@pytest.fixture
def kit(make_kit, phone):
    return make_kit(phone, WebSocketChannel("desk"))


@pytest.fixture
async def room(kit):
    return await room_with(kit, "sms", "desk")


@pytest.fixture
async def url(kit):
    async with live(create_app(kit, api_keys={KEY: None}), kit) as url:
        yield url
