import pytest

from roomkit.ai import RoomTools, ToolCall
from roomkit.errors import ConfigurationError, DeliveryFailed
from tests.support import every_store

ESCALATE = ToolCall("escalate", {"reason": "wants a refund", "message": "A colleague will help."})


@every_store
async def test_escalating_says_goodbye_before_the_ai_is_muted(scene):
    s = await scene([ESCALATE, "unheard"], tools=[RoomTools(human_channel_id="desk")])
    await s.kit.detach_channel("r", "desk")
    await s.say("I want a person")
    assert len(s.provider.requests) == 1
    await s.say("hello?")
    assert (s.sms.texts, s.desk.texts) == (["A colleague will help."], ["hello?"])
    (task,) = await s.kit.list_tasks("r")
    assert (task.type, task.description) == ("escalation", "wants a refund")


async def test_after_escalating_it_may_whisper(scene):
    tools = [RoomTools(human_channel_id="desk", whisper=True)]
    s = await scene([ESCALATE, "Offer a voucher."], tools=tools)
    await s.say("I want a person")
    await s.say("well?")
    assert (s.sms.texts, s.desk.texts[-1]) == (["A colleague will help."], "Offer a voucher.")


async def test_parting_words_to_a_whisper_stay_private(scene):
    s = await scene([ESCALATE], tools=[RoomTools()])
    await s.say("hand it over", "desk", visibility="ai")
    assert (s.sms.texts, s.desk.texts) == ([], ["A colleague will help."])


async def test_a_muted_ai_leaves_tasks_and_observations(scene):
    calls = [
        ToolCall("create_task", {"title": "Call back"}),
        ToolCall("observe", {"type": "sentiment", "note": "upset"}),
    ]
    s = await scene([calls], tools=[RoomTools(assigned_to="support")], binding={"muted": True})
    await s.say("this is awful")
    (task,), (seen,) = await s.kit.list_tasks("r"), await s.kit.list_observations("r")
    assert (task.title, task.created_by, task.assigned_to) == ("Call back", "ai", "support")
    assert (seen.type, seen.data, seen.source_channel_id) == ("sentiment", {"note": "upset"}, "ai")
    assert s.offered == ["create_task", "observe"]


def test_an_unknown_action_is_refused():
    with pytest.raises(ConfigurationError, match="'close'"):
        RoomTools(["close"])


async def test_a_retry_makes_no_second_task_though_an_action_followed(scene):
    async def refund():
        return "refunded"

    note = ToolCall("create_task", {"title": "Call back"})
    busy = DeliveryFailed("rate_limited", "busy", retryable=True)
    s = await scene([note, ToolCall("refund"), busy, note, "Done."], tools=[RoomTools(), refund])
    await s.say("I want my money back")
    assert (len(await s.kit.list_tasks("r")), s.sms.texts) == (1, ["Done."])
