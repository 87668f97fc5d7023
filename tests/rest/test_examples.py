import asyncio
import json
import runpy
from pathlib import Path

from tests.rest.support import chat, client, environment, frame, live, ok, tell

EXAMPLES = Path(__file__).parents[2] / "examples"


async def test_the_fastapi_example_chats_under_its_prefix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(EXAMPLES / "fastapi_app.py"))
    async with live(example["app"], example["kit"]) as url, client(url, None) as web:
        opened = ok(await web.post("/chats"))
        async with chat(url, opened["socket"], None) as socket:
            await tell(socket, "auth", token=opened["token"])
            await tell(socket, "message", content="Are you open?")
            while (event := (await frame(socket, "event"))["event"])["chain_depth"] == 0:
                pass
        assert "Are you open?" in event["content"]["text"]
        assert (await web.get("/roomkit/rooms")).status_code == 401
        assert ok(await web.get("/roomkit/openapi.json"))["servers"] == [{"url": "/roomkit"}]


async def test_the_curl_example_takes_a_room_from_creation_to_its_close(kit, url, agent):
    agent.reply = "Until six."
    settings = {"ROOMKIT_URL": url, "ROOMKIT_KEY": "acme-key", "PERSON": "web", "ASSISTANT": "ai"}
    script = await asyncio.create_subprocess_exec(
        "sh", EXAMPLES / "curl.sh", stdout=-1, env=environment(**settings)
    )
    printed, _ = await script.communicate()
    assert script.returncode == 0
    (room,) = await kit.list_rooms(status="closed")
    timeline = next(json.loads(line) for line in printed.splitlines() if b'"items"' in line)
    assert timeline["items"][-1]["content"]["text"] == "Until six."
    assert len(await kit.list_tasks(room.id)) == 1
