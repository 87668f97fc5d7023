import pytest
from mcp import Client

from roomkit.channels import WebSocketChannel
from roomkit.testing import FakeAgent
from roomkit_mcp import create_server, subscriptions

pytest.register_assert_rewrite("tests.mcp_server.support")


@pytest.fixture
def kit(make_kit, monkeypatch):
    monkeypatch.setattr(subscriptions, "INTERVAL", 0.01)
    sockets = map(WebSocketChannel, ("customer", "advisor"))
    return make_kit(*sockets, FakeAgent("ai", "On it"))


@pytest.fixture
def connect(kit):
    return lambda **options: Client(create_server(kit, **options))
