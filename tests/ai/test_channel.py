import asyncio
import subprocess
import sys

import pytest

from roomkit import ChannelCapabilities, DeliveryFailed, Observation, Task
from roomkit.ai import AIOptions, AIProvider, AIResponse, FunctionProvider
from roomkit.channels import AIChannel
from roomkit.errors import ConfigurationError, InvalidInput
from roomkit.providers.scripted import ScriptedProvider
from roomkit.testing import FakeTransport, eventually
from tests.support import every_store, texts


@every_store
async def test_a_message_is_answered_with_the_history(scene):
    s = await scene(str.upper, system_prompt="Be brief.")
    await s.say("hello there")
    await s.say("again")
    assert s.sms.texts == ["HELLO THERE", "AGAIN"]
    assert s.shown == [("user", "hello there"), ("assistant", "HELLO THERE"), ("user", "again")]
    assert s.request.system_instructions.startswith("Be brief.")
    reply = s.sms.events[0]
    assert (reply.source.provider, reply.channel_data["model"]) == ("scripted", "scripted")


async def test_the_reply_streams_while_it_is_written(scene):
    heard, go_on = [], asyncio.Event()

    class Speaker(FakeTransport):
        supports_streaming_delivery = True

        async def deliver_stream(self, text_stream, event, binding, context):
            async for piece in text_stream:
                heard.append(piece)
                go_on.set()

    async def write(messages, context):
        yield "One. "
        await go_on.wait()
        yield "Two."

    s = await scene(FunctionProvider(write))
    s.kit.register_channel(Speaker("speaker"))
    await s.kit.attach_channel("r", "speaker")
    await s.kit.drain()
    await s.say("count", "speaker")
    assert (heard, s.sms.texts[-1]) == (["One. ", "Two."], "One. Two.")


async def test_the_model_writes_for_who_spoke_or_for_whom_it_whispers_to(scene):
    s = await scene(str.upper)
    short = ChannelCapabilities(max_length=160)
    rich = ChannelCapabilities(supports_rich_text=True)
    for name, can in (("pager", short), ("web", rich)):
        s.kit.register_channel(FakeTransport(name, can))
        await s.kit.attach_channel("r", name)
    await s.say("hi", "pager")
    assert s.request.target_capabilities == short
    assert "within 160 characters" in s.request.system_instructions
    await s.kit.set_visibility("r", "ai", "web")
    await s.say("hi", "pager")
    assert s.request.target_capabilities == rich
    assert "seen by only: web" in s.request.system_instructions


async def test_a_private_message_is_answered_to_its_audience_and_author(scene):
    s = await scene(["Offer 10%."])
    await s.say("What can I offer?", "desk", visibility="ai")
    assert (s.desk.texts, s.sms.texts) == (["Offer 10%."], [])


async def test_nothing_but_a_message_with_words_is_answered(scene):
    s = await scene(str.upper)
    await s.say(" \n")
    await s.kit.mute("r", "desk")
    await s.kit.drain()
    assert s.provider.requests == []
    await s.say("hi")
    assert s.shown == [("user", "hi")]


async def test_should_respond_passes_messages_over_but_they_stay_in_the_history(scene):
    async def mentioned(event, context):
        return "@bot" in event.content.text

    s = await scene(["Yes?"], should_respond=mentioned)
    await s.say("just us")
    await s.say("@bot hello")
    assert (s.sms.texts, s.shown) == (["Yes?"], [("user", "just us\n@bot hello")])


@pytest.mark.parametrize(
    ("pieces", "said"),
    [
        (["[sil", "ence]"], []),
        (["\n[Silence].", " "], []),
        ([" ", "\n"], []),
        (["[si", "gh] Fine."], ["[sigh] Fine."]),
        (["[s"], ["[s"]),
    ],
)
async def test_the_model_may_stay_silent(scene, pieces, said):
    async def write(messages, context):
        assert "[silence]" in context.system_instructions
        for piece in pieces:
            yield piece

    s = await scene(FunctionProvider(write), options=AIOptions(allow_silence=True))
    await s.say("ok thanks")
    assert (s.sms.texts, s.errors) == (said, [])


@pytest.mark.parametrize("binding", [{"muted": True}, {"access": "read_only"}])
async def test_an_ai_without_a_voice_still_yields_tasks_and_observations(scene, binding):
    found = AIResponse("Hi", tasks=[Task(title="Call")], observations=[Observation(type="mood")])
    s = await scene([found], binding=binding)
    await s.say("I am upset")
    assert s.sms.texts == []
    assert [task.title for task in await s.kit.list_tasks("r")] == ["Call"]
    assert [seen.type for seen in await s.kit.list_observations("r")] == ["mood"]


async def test_a_binding_overrides_the_channels_settings(scene):
    metadata = {"system_prompt": "En français.", "temperature": 0, "unrelated": 1}
    s = await scene(
        ["ok"],
        system_prompt="English.",
        temperature=1,
        max_tokens=9,
        binding={"metadata": metadata},
    )
    await s.say("hi")
    assert s.request.system_instructions.startswith("En français.")
    assert (s.request.temperature, s.request.max_tokens) == (0, 9)


async def test_a_bad_override_is_named_and_the_turn_can_be_had_again(scene):
    s = await scene(["ok"], binding={"metadata": {"temperature": "warm"}})
    event = await s.say("hi")
    assert [(e.code, "temperature" in e.message) for e in s.errors] == [("invalid_override", True)]
    await s.kit.update_binding("r", "ai", metadata={"temperature": None})
    await s.kit.retry_delivery("r", event.id, "ai")
    await s.kit.drain()
    assert s.sms.texts == ["ok"]


def test_bad_settings_are_refused():
    with pytest.raises(InvalidInput, match="max_tokens"):
        AIChannel("ai", ScriptedProvider([]), max_tokens=0)
    with pytest.raises(ConfigurationError, match="FunctionProvider"):
        AIChannel("ai", print)


async def test_a_provider_may_be_a_function_or_have_only_generate(scene):
    class Plain(AIProvider):
        async def generate(self, messages, context):
            return AIResponse(f"{context.room.room.id}: {messages[-1].text}")

    async def agent(messages, context):
        return (await Plain().generate(messages, context)).text + "!"

    for provider, expected in ((Plain(), "r: hi"), (FunctionProvider(agent), "r: hi!")):
        s = await scene(provider)
        await s.say("hi")
        assert s.sms.texts == [expected]
        await s.kit.close()


async def test_a_provider_that_returns_nonsense_is_reported(scene):
    async def agent(messages, context):
        return {"text": "hi"}

    s = await scene(FunctionProvider(agent))
    await s.say("hi")
    assert (s.sms.texts, [error.code for error in s.errors]) == ([], ["channel_error"])


async def test_a_passing_failure_is_retried_by_the_lane(scene):
    s = await scene([DeliveryFailed("rate_limited", "busy", retryable=True), "ok"])
    await s.say("hi")
    assert texts(await s.kit.get_timeline("r")) == ["hi", "ok"]


def held(gate):
    async def answer(text):
        await gate.wait()
        return f"re: {text}"

    return answer


@every_store
async def test_a_burst_that_comes_while_the_model_thinks_gets_one_answer(scene):
    gate = asyncio.Event()
    s = await scene(held(gate))
    await s.post("hi")
    await eventually(lambda: s.provider.requests)
    await s.post("a table")
    await s.kit.mute("r", "desk")
    await s.post("for two")
    gate.set()
    await s.kit.drain()
    assert (s.sms.texts, s.shown) == (["re: for two"], [("user", "hi\na table\nfor two")])


async def test_a_burst_wait_spares_the_model_the_first_parts(scene, clock):
    s = await scene(str.upper, kit={"clock": clock}, options=AIOptions(burst_wait=2))
    await s.post("hi")
    clock.advance(1)
    await s.post("there")
    clock.advance(2)
    await s.kit.drain()
    assert (s.sms.texts, len(s.provider.requests)) == (["THERE"], 1)


async def test_a_burst_never_joins_a_whisper_to_a_public_message(scene):
    gate = asyncio.Event()
    s = await scene(held(gate))
    await s.post("public", "desk")
    await s.post("secret", "desk", visibility="ai")
    await s.post("public again", "desk")
    gate.set()
    await s.kit.drain()
    assert [text for text in s.sms.texts if "re:" in text] == ["re: public", "re: public again"]
    assert s.desk.texts == ["re: public", "re: secret", "re: public again"]
    assert all("secret" not in m.text for m in s.provider.requests[0].messages)


async def test_without_merging_a_long_backlog_is_answered_in_order(scene):
    gate = asyncio.Event()
    s = await scene(held(gate), max_context_events=4, options=AIOptions(merge_bursts=False))
    for number in range(12):
        await s.post(str(number))
    gate.set()
    await s.kit.drain()
    assert s.sms.texts == [f"re: {number}" for number in range(12)]
    assert [m.text for m in s.provider.requests[1].messages] == ["0", "re: 0", "1"]


async def test_a_burst_longer_than_the_lanes_window_loses_nothing(scene):
    gate = asyncio.Event()
    s = await scene(held(gate))
    for number in range(40):
        await s.post(f"<{number}>")
    gate.set()
    await s.kit.drain()
    assert s.sms.texts == ["re: <31>", "re: <39>"]
    assert s.shown[-1] == ("user", "\n".join(f"<{n}>" for n in range(32, 40)))


def test_importing_loads_no_sdk():
    modules = "roomkit.ai, roomkit.channels, " + ", ".join(
        f"roomkit.providers.{name}" for name in ("openai", "anthropic", "gemini")
    )
    heavy = {"openai", "anthropic", "google.genai", "mcp", "asyncpg", "jsonschema"}
    code = f"import sys, {modules}; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
