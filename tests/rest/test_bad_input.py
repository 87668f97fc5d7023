import json
from urllib.parse import quote

import pytest
from starlette.applications import Starlette
from starlette.routing import Mount

from roomkit_rest.routes import ENDPOINTS
from tests.rest.support import client, ok, problem
from tests.support import every_store, inbound

NESTED = '{"type":"composite","parts":['


def said(content='"hi"', more=""):
    return f'{{"channel_id":"desk","content":{content}{more}}}'


BODIES = {
    "cut short": ('{"channel_id":', 400, "not JSON"),
    "not UTF-8": (b'{"a":"\xff"}', 400, "UTF-8"),
    "a list": ("[]", 422, "object"),
    "empty": ("", 422, "content"),
    "unknown field": (said(more=',"colour":1'), 422, "colour"),
    "unknown type": (said('{"type":"poem"}'), 422, "content"),
    "missing field": (said('{"type":"text"}'), 422, "content.text.text"),
    "long text": (said(json.dumps("x" * 150_001)), 422, "max_text_length"),
    "deep metadata": (
        said(more=f',"metadata":{{"a":{"[" * 40}{"]" * 40}}}'),
        422,
        "max_json_depth",
    ),
    "very deep": ("[" * 200_000, 400, "max_json_depth"),
    "deep content": (
        said(NESTED * 9 + '{"type":"text","text":""}' + "]}" * 9),
        422,
        "content_depth",
    ),
    "very deep content": (said(NESTED * 300 + "1" + "]}" * 300), 422, "content"),
    "huge number": (said(more=f',"metadata":{{"a":{"9" * 5000}}}'), 400, "digits"),
    "not a number": (said(more=',"metadata":{"a":NaN}'), 422, "metadata"),
    "too large": (b" " * (2**20 + 1), 413, "max_request_bytes"),
}


@pytest.mark.parametrize("case", BODIES)
async def test_a_bad_body_is_refused_by_name_and_stores_nothing(case, kit, api, room):
    body, status, named = BODIES[case]
    response = await api.post(f"/rooms/{room}/events", content=body)
    assert problem(response)[0] == status
    assert named in response.json()["detail"]
    assert await kit.get_timeline(room) == []


@pytest.mark.parametrize(
    "query",
    ["limit=0", "limit=1001", "limit=x", "after_index=1.5", "cursor=é", "cursor=W10", "x=1"],
)
async def test_a_bad_query_is_refused_by_name(query, api, room):
    response = await api.get(f"/rooms/{room}/timeline?{query}")
    assert problem(response)[0] == 422
    assert query.partition("=")[0] in response.json()["detail"]


async def test_an_endless_body_is_cut_off(api):
    sent = 0

    async def endless():
        nonlocal sent
        while True:
            sent += 1
            yield b" " * 2**16

    assert problem(await api.post("/rooms", content=endless())) == (413, "limit_exceeded")
    assert sent == 17


async def test_unknown_paths_and_methods_are_problem_documents(api):
    assert problem(await api.get("/room")) == (404, "not_found")
    response = await api.put("/rooms")
    assert problem(response) == (405, "method_not_allowed")
    assert set(response.headers["allow"].split(", ")) == {"GET", "HEAD", "POST"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
async def test_what_windows_tools_send_works(encoding, api, room):
    response = await api.post(f"/rooms/{room}/events/", content=said('"été"').encode(encoding))
    assert ok(response, 201)["content"]["text"] == "été"


@pytest.mark.parametrize("prefix", ["", "/my rooms"])
async def test_any_id_can_be_named_in_a_path(prefix, app):
    names = ["a/b", "a%2Fb", "a/", "100%", "a b?c#d", "é/😀", "x/timeline"]
    host = Starlette(routes=[Mount(prefix, app)])
    async with client(host, "plain-key", f"http://testserver{prefix}") as api:
        for name in names:
            ok(await api.post("/rooms", json={"id": name}), 201)
        for name in names:
            assert ok(await api.get(f"/rooms/{quote(name, safe='')}"))["id"] == name


@every_store
async def test_unstorable_characters_are_replaced_and_raw_payloads_kept(kit, api, room):
    body = said(r'"a\u0000b\ud83d"', r',"metadata":{"\u0000":"\udc00","n":' + "9" * 30 + "}")
    ok(await api.post(f"/rooms/{room}/events", content=body), 201)
    await kit.process_inbound(inbound(raw_payload={"Body": "\0\ud83d"}), room_id=room)
    first, second = ok(await api.get(f"/rooms/{room}/timeline"))["items"]
    assert first["content"]["text"] == "a\ufffdb\ufffd"
    assert first["metadata"] == {"\ufffd": "\ufffd", "n": 10**30 - 1}
    assert second["source"]["raw_payload"] == {"Body": "\0\ud83d"}


@pytest.mark.parametrize("store_kind", ["postgres"])
async def test_no_odd_value_in_any_place_of_any_route_is_a_server_error(kit, api, room):
    """On PostgreSQL, which is the strictest about what it is given."""
    event = await kit.send_event(room, "desk", "hello")
    person = await kit.add_participant(room, "web")
    task = await kit.escalate_to_human(room, "upset")
    identity = ok(await api.post("/identities"), 201)
    good = {"room_id": room, "channel_id": "web", "event_id": event.id, "task_id": task.id}
    good |= {"participant_id": person.id, "identity_id": identity["id"], "older_than_days": 1}
    texts = ["\0", "\ud800", "", "x" * 3000]
    values = [*texts, 10**400, 1e308, {"\ud800": ["\0"], "recipient_id": "\0"}, ["\ud800"]]

    def escaped(value):
        return quote(str(value), safe="", errors="surrogatepass")

    def usual(model):
        required = (name for name, field in model.model_fields.items() if field.is_required())
        return {name: good.get(name, "x") for name in required}

    for endpoint in sorted(ENDPOINTS, key=lambda e: e.method == "DELETE"):
        ids = {name: good.get(name, "x") for name in endpoint.ids}
        query, body = (usual(model) if model else {} for model in (endpoint.query, endpoint.body))
        if endpoint.body and "channel_id" in endpoint.body.model_fields:
            body["channel_id"] = "web"
        cases = [({**ids, name: odd}, query, body) for name in ids for odd in texts if odd]
        for name in endpoint.query.model_fields if endpoint.query else ():
            cases += [(ids, {**query, name: odd}, body) for odd in values[:5]]
        for name in endpoint.body.model_fields if endpoint.body else ():
            cases += [(ids, query, {**body, name: odd}) for odd in values]
        for named, asked, sent in cases:
            path = endpoint.path.format(**{k: escaped(v) for k, v in named.items()})
            path += "?" + "&".join(f"{k}={escaped(v)}" for k, v in asked.items())
            response = await api.request(endpoint.method, path, content=json.dumps(sent))
            assert response.status_code < 500, ascii((endpoint.method, path, sent))
