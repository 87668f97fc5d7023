from roomkit.channels import AIChannel
from roomkit.providers.scripted import ScriptedProvider
from roomkit.testing import FakeTransport
from tests.support import room_with


async def test_a_message_is_answered(make_kit):
    sms = FakeTransport("sms")
    kit = make_kit(sms, AIChannel("ai", ScriptedProvider(str.upper)))
    await kit.send_event(await room_with(kit, "sms", "ai"), "sms", "hello there")
    assert sms.texts == ["HELLO THERE"]
