import asyncio
import socket
import sys

import pytest
import uvicorn

from roomkit.ai import MCPTools, ToolCall, list_tool_calls
from roomkit.errors import ConfigurationError
from roomkit.testing import eventually
from tests.ai.toolsets import shop_server
from tests.support import heard, room_with


@pytest.fixture
async def url():
    app = shop_server.make_server().streamable_http_app()

    async def guarded(scope, receive, send):
        if scope["type"] == "http" and (b"authorization", b"Bearer k") not in scope["headers"]:
            await send({"type": "http.response.start", "status": 401, "headers": []})
            await send({"type": "http.response.body"})
        else:
            await app(scope, receive, send)

    server = uvicorn.Server(uvicorn.Config(guarded, log_config=None, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        serving = asyncio.create_task(server.serve([listener]))
        await eventually(lambda: server.started)
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/mcp"
        server.should_exit = True
        await serving


async def test_a_servers_tools_over_http(url, scene):
    tools = MCPTools(
        url, headers={"Authorization": "Bearer k"}, only=["stock.check", "key"], prefix="shop_"
    )
    calls = [ToolCall("shop_stock_check", {"item": item}) for item in ("tea", "gold", 3)]
    s = await scene([[*calls, ToolCall("shop_key")], "ok"], tools=[tools])
    await s.say("any tea?")
    assert s.offered == ["shop_stock_check", "shop_key"]
    assert s.request.tools[0].description == "Count an item."
    tea, gold, bad, key = await list_tool_calls(s.kit, "r", "ai")
    assert (tea.data, "3" in tea.result, key.result) == ({"count": 3}, True, key.key)
    assert (gold.is_error, "We do not sell that." in gold.result) == (True, True)
    assert bad.result.startswith("Invalid arguments")


async def test_a_wrong_key_or_tool_name_is_named_at_start(url):
    with pytest.raises(ConfigurationError, match="cannot list"):
        await MCPTools(url).start()
    with pytest.raises(ConfigurationError, match="no tool 'stok'"):
        await MCPTools(url, headers={"Authorization": "Bearer k"}, safe=["stok"]).start()


async def test_a_server_that_dies_is_started_again(scene):
    tools = MCPTools(command=[sys.executable, shop_server.__file__])
    s = await scene([ToolCall("quit"), ToolCall("stock_check", {"item": "tea"})], tools=[tools])
    await s.say("any tea?")
    assert [call.is_error for call in await list_tool_calls(s.kit, "r", "ai")] == [True, False]


async def test_a_program_that_is_not_there_is_named(tmp_path):
    with pytest.raises(ConfigurationError, match="nowhere"):
        await MCPTools(command=[str(tmp_path / "nowhere")]).start()


async def test_one_tools_fault_leaves_other_calls_running_and_the_url_unlogged(url, scene, caplog):
    caplog.set_level("DEBUG")
    tools = MCPTools(f"{url}?key=hunter2", headers={"Authorization": "Bearer k"})
    steps = {"a": ToolCall("wait"), "b": ToolCall("trip"), "The tool failed.": ToolCall("release")}
    s = await scene(steps.get, tools=[tools])
    started = heard(s.kit, "tool_call_started")
    await s.post("a")
    await eventually(lambda: started)
    await s.kit.send_event(await room_with(s.kit, "sms", "ai"), "sms", "b")
    await s.kit.drain()
    assert [call.result for call in await list_tool_calls(s.kit, "r", "ai")] == ["released"]
    await s.kit.close()
    clients = [r for r in caplog.records if not r.name.startswith("uvicorn")]
    assert not [r for r in clients if "hunter2" in r.getMessage()]
