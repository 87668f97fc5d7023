import asyncio

import pytest

from roomkit import DeliveryFailed
from roomkit.ai import AIContext, AIMessage, FallbackProvider, FunctionProvider, TextPart, ToolCall
from roomkit.providers.scripted import ScriptedProvider
from roomkit.testing import eventually
from tests.support import texts

DOWN = DeliveryFailed("provider_unavailable", "down", retryable=True)
HELLO = [AIMessage("user", [TextPart("Hello")])]


def backup():
    return ScriptedProvider(lambda said: "backup")


async def test_a_failing_provider_is_rested_and_then_probed(scene, clock):
    first = ScriptedProvider([DOWN, RuntimeError("still"), "first", "first"])
    s = await scene(FallbackProvider([first, backup()], cooldown=30), kit={"clock": clock})
    asked = []
    for wait in (0, 29, 1, 29, 1, 0):
        clock.advance(wait)
        await s.say("hi")
        asked.append(len(first.requests))
    assert s.sms.texts == ["backup"] * 4 + ["first"] * 2
    assert (asked, s.errors) == ([1, 1, 2, 2, 3, 4], [])


async def test_only_one_request_probes(clock):
    gate = asyncio.Event()

    async def answer(said):
        if len(first.requests) == 1:
            return DOWN
        await gate.wait()
        return "first"

    first, context = ScriptedProvider(answer), AIContext(clock=clock)
    chain = FallbackProvider([first, backup()], first_token_timeout=60)
    await chain.generate(HELLO, context)
    clock.advance(30)
    probe = asyncio.create_task(chain.generate(HELLO, context))
    await eventually(lambda: len(first.requests) == 2)
    assert (await chain.generate(HELLO, context)).text == "backup"
    gate.set()
    assert (await probe).text == "first"


async def test_a_slow_first_token_goes_to_the_next_and_the_slow_one_is_stopped(scene):
    stopped = []

    async def slow(messages, context):
        try:
            await asyncio.Event().wait()
        finally:
            stopped.append(True)

    s = await scene(FallbackProvider([FunctionProvider(slow), backup()], first_token_timeout=0.01))
    await s.say("hi")
    assert (s.sms.texts, stopped) == (["backup"], [True])
    assert s.sms.events[0].channel_data["model"] == "scripted"


async def test_there_is_no_switch_once_text_has_gone_out(scene):
    async def breaks(messages, context):
        yield "Half a "
        raise DeliveryFailed("bad_request", "broke")

    s = await scene(FallbackProvider([FunctionProvider(breaks), backup()]))
    await s.say("hi")
    assert texts(await s.kit.get_timeline("r")) == ["hi", "backup"]


async def test_answers_that_always_break_off_end_in_the_apology_too(scene):
    async def breaks(messages, context):
        yield "Half a "
        raise DOWN

    s = await scene(FallbackProvider([FunctionProvider(breaks)], apology="Sorry."))
    await s.say("hi")
    assert (s.sms.texts, [error.code for error in s.errors]) == (
        ["Sorry."],
        ["all_providers_failed"],
    )


async def test_a_switch_between_rounds_keeps_the_finished_call(scene):
    async def book():
        return "table 4"

    chain = FallbackProvider(
        [ScriptedProvider([ToolCall("book"), DOWN]), ScriptedProvider(str.upper)]
    )
    s = await scene(chain, tools=[book])
    await s.say("hi")
    assert s.sms.texts == ["TABLE 4"]


async def test_when_all_fail_there_is_an_apology_and_on_error_and_all_are_tried_again(scene):
    async def hangs(messages, context):
        await asyncio.Event().wait()

    providers = [FunctionProvider(hangs), ScriptedProvider([DOWN, "back"])]
    s = await scene(FallbackProvider(providers, apology="Désolé.", first_token_timeout=0.01))
    await s.say("hi")
    await s.say("hello?")
    assert s.sms.texts == ["Désolé.", "back"]
    (error,) = s.errors
    assert error.code == "all_providers_failed"
    assert error.message.startswith("timeout")
    assert "provider_unavailable" in error.message


async def test_one_rooms_bad_request_rests_nobody():
    first = ScriptedProvider([DeliveryFailed("bad_request", "too long"), "first"])
    chain = FallbackProvider([first, backup()])
    assert [(await chain.generate(HELLO, AIContext())).text for _ in "12"] == ["backup", "first"]


async def test_without_an_apology_the_lane_gets_the_failure():
    limited = DeliveryFailed("rate_limited", "busy", retryable=True, retry_after=9)
    chain = FallbackProvider([ScriptedProvider([limited])], apology=None)
    with pytest.raises(DeliveryFailed) as raised:
        await chain.generate(HELLO, AIContext())
    assert (raised.value.retryable, raised.value.retry_after) == (True, 9)
