import re
from pathlib import Path

from roomkit import Task
from roomkit_rest.routes import ENDPOINTS
from tests.rest.support import ok, process

CONFORMING = ("status_code", "content_type", "response_schema")
CHECKS = ",".join(["not_a_server_error", *(f"{what}_conformance" for what in CONFORMING)])


async def test_the_document_has_every_route_and_no_loose_reference(api):
    response = await api.get("/openapi.json")
    document = ok(response)
    assert document["openapi"] == "3.1.0"
    assert all(e.method.lower() in document["paths"][e.path] for e in ENDPOINTS)
    named = set(re.findall(r'"#/components/schemas/([^"]+)"', response.text))
    assert named == set(document["components"]["schemas"])
    names = [each["operationId"] for path in document["paths"].values() for each in path.values()]
    assert len(names) == len(set(names))


def test_the_manual_lists_every_route():
    manual = (Path(__file__).parents[2] / "docs/rest.md").read_text()
    for endpoint in ENDPOINTS:
        path = re.sub(r"{\w+}", "{}", endpoint.path)
        assert f"`{endpoint.method} {path}`" in re.sub(r"{\w+}", "{}", manual)


async def test_schemathesis_finds_no_fault(kit, url, room, tmp_path):
    real = {
        "room_id": room,
        "channel_id": "web",
        "event_id": (await kit.send_event(room, "desk", "hello")).id,
        "participant_id": (await kit.add_participant(room, "web")).id,
        "task_id": (await kit.create_task(room, Task())).id,
    }
    lines = [f'"path.{name}" = "{value}"' for name, value in real.items()]
    (tmp_path / "schemathesis.toml").write_text("\n".join(["[parameters]", *lines]))
    run = ["run", f"{url}/openapi.json", "--header", "Authorization: Bearer acme-key"]
    run += ["--checks", CHECKS, "--phases", "fuzzing", "--seed", "1", "--max-examples", "5"]
    run += ["--generation-database", "none", "--suppress-health-check", "all", "--no-color"]
    # These would end the room for the routes that come after them.
    run += ["--exclude-operation-id-regex", "^(delete_room|(close|archive)_room|detach_channel)$"]
    async with process(tmp_path, "-m", "schemathesis.cli", *run) as child:
        report = b"".join(await child.communicate()).decode()
    assert child.returncode == 0, report
    assert int(re.search(r"Tested: (\d+)", report)[1]) >= len(ENDPOINTS) - 4
    assert (await kit.get_room(room)).event_count > 2
