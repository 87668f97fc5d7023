import copy
import inspect
import pickle

import pytest

from roomkit import Channel, ChannelOutput, HookResult, Observation, Operations, RoomKit, Task
from roomkit.errors import (
    ChannelError,
    DeliveryFailed,
    InvalidInput,
    LimitExceeded,
    MissingExtra,
    RateLimited,
    RoomKitError,
    RoomNotFound,
)
from roomkit.testing import FakeAgent, FakeTransport
from tests.support import every_store, inbound, room_with

JUNK = [None, -1, 2**70, float("nan"), "", "\0\ud800", b"x", ["x"], {1: object()}, (1, 2)]


@every_store
async def test_no_argument_of_any_operation_gives_an_untyped_error(make_kit):
    kit, untyped = make_kit(FakeTransport("sms"), FakeAgent("ai")), []
    for name, method in inspect.getmembers(Operations, inspect.iscoroutinefunction):
        if name.startswith("_"):
            continue
        room = await room_with(kit, "sms", "ai")
        good = {
            "room_id": room,
            "channel_id": "sms",
            "event_id": (await kit.send_event(room, "sms", "hello")).id,
            "participant_id": (await kit.add_participant(room, "sms")).id,
            "task_id": (await kit.create_task(room, Task())).id,
            "task": Task(),
            "observation": Observation(type="mood"),
            "message": inbound(),
            "older_than_days": 99,
            "visibility": "all",
            "access": "read_write",
            "status": "online",
        }
        parameters = list(inspect.signature(method).parameters.values())[1:]
        needed = {p.name: good.get(p.name, "x") for p in parameters if p.default is p.empty}
        for parameter in parameters:
            for junk in JUNK:
                try:
                    await getattr(kit, name)(**{**needed, parameter.name: junk})
                except RoomKitError:
                    pass
                except Exception as error:
                    untyped.append((name, parameter.name, junk, error))
    assert untyped == []


@pytest.mark.parametrize(
    "option", ["limits", "delivery", "identity", "realtime", "router", "transcoder", "clock"]
)
def test_an_option_of_the_wrong_type_is_refused_by_name(option):
    with pytest.raises(InvalidInput, match=option):
        RoomKit(**{option: {"a": 1}})


@pytest.mark.parametrize(
    "register",
    [
        lambda kit: kit.on(print),
        lambda kit: kit.hook("on_error")("print"),
        lambda kit: kit.hook("on_error", priority="high")(print),
        lambda kit: kit.hook("on_error", room_id=7)(print),
        lambda kit: kit.hook("on_error", channel_ids=[Channel("sms")])(print),
    ],
)
def test_a_hook_or_listener_that_would_never_run_is_refused(register):
    with pytest.raises(InvalidInput):
        register(RoomKit())


async def test_a_channels_enums_and_a_hooks_filter_may_be_in_any_case(make_kit):
    class Texting(FakeTransport):
        channel_type = "sms"

    class Shouting(FakeAgent):
        category = "INTELLIGENCE"

    kit = make_kit(Texting("sms"), Shouting("ai"))
    kit.hook("BEFORE_BROADCAST", channel_types=["SMS"])(lambda event, context: HookResult.block())
    assert (await kit.process_inbound(inbound())).blocked
    assert kit.channels[1].category == "intelligence"


@pytest.mark.parametrize(
    ("name", "value"), [("host", "smtp.example"), ("category", "brain"), ("channel_type", None)]
)
def test_a_channel_with_a_wrong_attribute_is_refused_by_name(name, value):
    kit, channel = RoomKit(), Channel("mail")
    setattr(channel, name, value)
    with pytest.raises(InvalidInput, match=f"(?i){name}"):
        kit.register_channel(channel)
    assert kit.channels == []


async def test_a_channels_methods_need_not_be_async(make_kit):
    sent = []

    class Plain(Channel):
        def start(self):
            sent.append("start")

        def on_event(self, event, binding, context):
            return ChannelOutput(tasks=[Task()])

        def deliver(self, event, binding, context):
            sent.append(event.content.text)

    kit = make_kit(Plain("pager"))
    room = await room_with(kit, "pager")
    event = await kit.send_event(room, "system", "hello")
    assert (event.delivery_results["pager"].status, sent) == ("sent", ["start", "hello"])
    assert len(await kit.list_tasks(room)) == 1


@pytest.mark.parametrize("method", ["info", "recipient_key", "connect_session"])
async def test_what_a_channel_raises_in_a_call_is_a_channel_error(make_kit, method):
    kit = make_kit(sms := FakeTransport("sms"))
    setattr(sms, method, lambda *args: 1 / 0)
    calls = {
        "info": kit.list_channels,
        "recipient_key": lambda: room_with(kit, "sms"),
        "connect_session": lambda: kit.process_inbound(inbound(session=object())),
    }
    with pytest.raises(ChannelError, match=f"{method}.*ZeroDivisionError"):
        await calls[method]()


@pytest.mark.parametrize(
    "error",
    [
        RoomNotFound("r"),
        LimitExceeded("max_id_length", 256, "the id"),
        RateLimited(2.0),
        MissingExtra("rest", "The server"),
        DeliveryFailed("busy", "try later", retryable=True, retry_after=3),
    ],
)
def test_errors_survive_being_copied_and_pickled(error):
    for twin in (copy.copy(error), pickle.loads(pickle.dumps(error))):
        assert (type(twin), str(twin), vars(twin)) == (type(error), str(error), vars(error))
