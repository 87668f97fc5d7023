import json

import pytest

from roomkit.ai import ToolCall, WebhookTool, list_tool_calls
from roomkit.channels.webhooks import WebhookResponse
from roomkit.testing.wire import WireServer, json_reply
from tests.support import inbound

ORDER = {"type": "object", "properties": {"order": {"type": "string"}}, "required": ["order"]}


@pytest.fixture
async def server():
    async with WireServer() as running:
        yield running


@pytest.fixture
def call(server, scene):
    async def run(reply, arguments=None, parameters=ORDER):
        server.replies = [reply]
        hook = WebhookTool(
            "track",
            f"{server.url}/webhook/track?token=hunter2",
            description="Track an order.",
            parameters=parameters,
            headers={"Authorization": "Bearer hunter2"},
        )
        s = await scene([ToolCall("track", arguments or {"order": "é/1"}), "ok"], tools=[hook])
        await s.kit.process_inbound(inbound(), room_id="r")
        (record,) = await list_tool_calls(s.kit, "r", "ai")
        await s.kit.close()
        return record

    return run


async def test_the_request_has_the_input_the_context_and_the_key(server, call):
    record = await call(json_reply({}))
    (request,) = server.requests
    body = json.loads(request.body)
    assert body["input"] == {"order": "é/1"}
    assert (body["context"]["room_id"], body["context"]["caller_phone"]) == ("r", "+15550100001")
    assert request.headers["idempotency-key"] == body["context"]["key"] == record.key
    assert request.headers["authorization"] == "Bearer hunter2"


@pytest.mark.parametrize(
    ("reply", "told", "is_error"),
    [
        (json_reply({"data": {"days": 2}}), '{"days": 2}', False),
        (json_reply([{"days": 2}]), '{"days": 2}', False),
        (WebhookResponse("déjà".encode("latin-1"), "text/plain; charset=latin-1"), "déjà", False),
        (WebhookResponse(b'\xef\xbb\xbf{"data": "sent"}'), "sent", False),
        (WebhookResponse(), "Done.", False),
        (WebhookResponse(b"no such order", status=422), "no such order", True),
        (WebhookResponse(b"Traceback", status=500), "The tool failed.", True),
        (WebhookResponse(status=307, headers={"Location": "/other"}), "The tool failed.", True),
        (WebhookResponse(b"x" * 1_100_000), "too large", True),
        (None, "The tool failed.", True),
    ],
)
async def test_what_the_model_is_told(server, call, reply, told, is_error):
    record = await call(reply)
    assert (told in record.result, record.is_error, len(server.requests)) == (True, is_error, 1)


async def test_bad_arguments_are_not_sent(server, call):
    record = await call(json_reply({}), {"order": 1})
    assert (record.is_error, server.requests) == (True, [])


async def test_a_schemas_reference_is_not_fetched(server, call):
    parameters = {"properties": {"order": {"$ref": f"{server.url}/schema"}}}
    record = await call(json_reply({}), parameters=parameters)
    assert (record.is_error, server.requests) == (True, [])


@pytest.mark.parametrize("reply", [json_reply({}), json_reply({}, 500), None])
async def test_the_url_is_in_no_log_line(call, caplog, reply):
    caplog.set_level("DEBUG")
    await call(reply)
    assert "hunter2" not in caplog.text
