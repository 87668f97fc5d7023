import json

import pytest

from roomkit import RateLimit
from roomkit.testing import FakeTransport
from tests.config import parts
from tests.support import room_with

MACHINE = '[channels.m]\ntype = "P:Machine"\n'
STEAM = '{ type = "P:Steam", api_key = "k" }'


@pytest.fixture
def machine(load):
    return lambda text: load(MACHINE + text).kit.channels[0]


def test_providers_nest_and_come_in_lists(machine):
    made = machine(f"""
        spares = [{STEAM}, "P:READY", {{ type = "P:make_steam", pressure = 9 }}]
        tuning = {{ gain = 2, backup = {STEAM} }}
        greeter = "P:Polite"
        limit = {{ max_per_second = 3 }}
        engine = {{ type = "P:Chain", tries = 2, engines = [{STEAM}, {STEAM}] }}
    """)
    assert (made.id, made.engine.tries) == ("m", 2)
    assert [type(each) for each in made.engine.engines] == [parts.Steam, parts.Steam]
    assert made.spares[1] is parts.READY
    assert made.spares[2].pressure == 9
    assert (made.tuning.gain, made.tuning.backup.api_key) == (2.0, "k")
    assert isinstance(made.greeter, parts.Polite)
    assert made.limit == RateLimit(max_per_second=3)


def test_functions_are_named_by_reference_and_text_stays_text(machine):
    made = machine('tools = ["P:book_table"]\nlabel = "os:getcwd"')
    assert (made.tools, made.label) == ([parts.book_table], "os:getcwd")


def test_a_subclass_takes_its_parents_keywords(load):
    (made,) = load('[channels.m]\ntype = "P:BigMachine"\nsize = 3\nmode = "slow"').kit.channels
    assert (made.size, made.mode) == (3, "slow")


def test_paths_are_relative_to_the_file(machine, tmp_path):
    (tmp_path / "prompt.txt").write_bytes("Réponds.\r\n".encode("utf-16"))
    (tmp_path / "weights").mkdir()
    made = machine("""
        script = "a/b.txt"
        log_folder = "logs"
        label = { file = "prompt.txt" }
        engine = { type = "P:Steam", api_key = "k", model = "weights" }
        spares = [{ type = "P:Steam", api_key = "k", model = "tiny.en" }]
    """)
    assert (made.script, made.log_folder) == (tmp_path / "a/b.txt", str(tmp_path / "logs"))
    assert made.label == "Réponds."
    assert (made.engine.model, made.spares[0].model) == (tmp_path / "weights", "tiny.en")


def test_a_shared_part_is_made_once(load):
    first, second = load(f"""
        shared.main = {STEAM}
        channels.a = {{ type = "P:Machine", engine = "@main" }}
        channels.b = {{ type = "P:Machine", spares = ["@main"] }}
    """).kit.channels
    assert first.engine is second.spares[0]


def test_the_environment_fills_text_and_numbers(machine, monkeypatch):
    monkeypatch.setenv("KEY", "s3cr3t${NOT_AGAIN}\r\n")
    monkeypatch.setenv("PRESSURE", "7")
    monkeypatch.delenv("ABSENT", raising=False)
    made = machine("""
        engine = { type = "P:Steam", api_key = "${KEY}", pressure = "${PRESSURE}" }
        label = "${ABSENT:-usual} $${KEY} costs $5"
    """)
    assert (made.engine.api_key, made.engine.pressure) == ("s3cr3t${NOT_AGAIN}", 7)
    assert made.label == "usual ${KEY} costs $5"


@pytest.mark.parametrize(
    ("line", "key", "advice"),
    [
        ("lable = 'x'", "lable", "did you mean 'label'?"),
        ("label = +15550100001", "label", "put quotes around it"),
        ("mode = 'quick'", "mode", "'fast' or 'slow'"),
        ("limit = { max_per_secnd = 1 }", "limit.max_per_secnd", "'max_per_second'?"),
        ("limit = { burst = 0 }", "limit.burst", "greater than or equal to 1"),
        ("limit = 5", "limit", "expected a table"),
        ("tuning = { gain = true }", "tuning.gain", "expected a number"),
        ("tuning = 'loud'", "tuning", "expected a table"),
        ("engine = { api_key = 'k' }", "engine.type", "is required"),
        ('engine = { type = "P:Steam" }', "engine.api_key", "is required"),
        ('engine = "P:Stem"', "engine", "did you mean 'Steam'?"),
        ('engine = "P:Polite"', "engine", "Polite is not a Engine"),
        ("engine = 'nowhere:Thing'", "engine", "no module 'nowhere'"),
        ("engine = '@main'", "engine", "no table [shared.main]"),
        ("spares = 'x'", "spares", "put [ ] around it"),
        (f"spares = [{STEAM}, 4]", "spares[1]", "expected a table"),
        ("tools = ['book_table']", "tools[0]", "my_module:my_function"),
        ('tools = ["P:READY"]', "tools[0]", "is not a function"),
        ("label = { file = 'absent.txt' }", "label", "cannot read"),
        ("label = '${SURELY_UNSET}'", "label", "SURELY_UNSET is not set"),
        ("organization_id = 4", "organization_id", "put quotes"),
    ],
)
def test_a_mistake_has_its_key_and_advice(mistakes, line, key, advice):
    found = mistakes(MACHINE + line)
    assert list(found) == [f"channels.m.{key}"]
    assert advice in found[f"channels.m.{key}"]


def test_a_shared_part_cannot_hold_itself_or_go_unused(mistakes):
    loop = 'shared.a = { type = "P:Chain", engines = ["@a"] }\n' + MACHINE + 'engine = "@a"'
    assert "refers to itself" in mistakes(loop)["shared.a.engines[0]"]
    assert "nothing uses it" in mistakes(f"shared.a = {STEAM}")["shared.a"]


@pytest.mark.parametrize("written", ["${KEY}", "bad-hunter2"])
def test_a_secret_is_not_echoed_even_by_a_constructor(mistakes, monkeypatch, written):
    monkeypatch.setenv("KEY", "bad-hunter2")
    found = mistakes(MACHINE + f'engine = {{ type = "P:Steam", api_key = "{written}" }}')
    assert found == {"channels.m.engine": "ValueError: the key '***' is refused"}


def test_installed_packages_add_types_by_entry_point(load, mistakes, tmp_path):
    info = tmp_path / "acme-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[roomkit.channels]\nmachine = tests.config.parts:Machine\n[roomkit.providers]\n"
        "acme.greeter = tests.config.parts:Polite\nacme.engine = tests.config.parts:Steam\n"
    )
    (made,) = load("""
        [channels.m]
        type = "machine"
        engine = { type = "acme", api_key = "k" }
        greeter = "acme"
    """).kit.channels
    assert (type(made.engine), type(made.greeter)) == (parts.Steam, parts.Polite)
    assert "'machine'?" in mistakes("channels.m.type = 'machin'")["channels.m.type"]


async def test_an_ai_gets_a_fallback_chain_every_kind_of_tool_and_a_flow(load, tmp_path):
    flow = {"id": "f", "initial_node": "a", "nodes": {"a": {"task_messages": "Take a booking."}}}
    (tmp_path / "flow.json").write_text(json.dumps(flow))
    kit, _ = load("""
        store.type = "memory"
        [channels.ai]
        type = "ai"
        provider = { type = "fallback", providers = ["@first", { type = "scripted", replies = [] }] }
        tools = [
            "P:book_table",
            "P:ROOM_TOOLS",
            { type = "room", actions = ["create_task"] },
            { type = "webhook", name = "stock", url = "http://127.0.0.1:9", description = "Count." },
        ]
        [channels.guided]
        type = "ai"
        provider = { type = "scripted", replies = ["Which day?"] }
        flow = { type = "file", path = "flow.json" }
        [shared.first]
        type = "scripted"
        replies = ["Hello"]
    """)  # noqa: E501
    ai, guided = kit.channels
    kit.register_channel(FakeTransport("sms"))
    async with kit:
        for channel in (ai, guided):
            await kit.send_event(await room_with(kit, "sms", channel.id), "sms", "Hi")
    (request,) = ai.provider.providers[0].requests
    assert {tool.name for tool in request.tools} >= {"book_table", "create_task", "stock"}
    assert len(request.tools) == 4
    assert "Take a booking." in repr(guided.provider.requests)


def test_a_misspelt_toolset_gets_a_suggestion(mistakes):
    found = mistakes('channels.ai = { type = "ai", provider = "P:READY", tools = ["rom"] }')
    assert "did you mean 'room'?" in found["channels.ai.tools[0]"]
