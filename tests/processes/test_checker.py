"""The checker can fail."""

import pytest

from roomkit import RoomEvent, TextContent
from roomkit.models import EventSource
from tests.processes.checker import Broken, Evidence, check


def event(index, text, channel="sms", **fields):
    source = EventSource(channel_id=channel, external_id="ann" if channel == "sms" else None)
    content = TextContent(text=text)
    return RoomEvent(id=text, index=index, content=content, source=source, **fields)


def send(text, channel="desk", worker="alive", **fields):
    return {"room": "r", "channel": channel, "text": text, "key": text, "worker": worker, **fields}


ONE, TWO = event(0, "ann 1"), event(1, "ann 2?")
REPLY = event(2, "re", "ai", parent_event_id="ann 2?")
A, B, C, D = send("ann 1"), send("ann 2?"), send("re"), send("re", "sms")
DYING = send("ann 1", worker="dead")
GOOD = Evidence(
    {"ann 1": "ann 1", "ann 2?": "ann 2?"}, {"r": [ONE, TWO, REPLY]}, [A, B, C, D], {"dead"}
)


def test_a_sound_run_passes_and_so_does_a_crash_s_one_repeat():
    assert check(GOOD) == 0
    assert check(GOOD._replace(sends=[DYING, A, B, C, D])) == 1


@pytest.mark.parametrize(
    ("fault", "damage"),
    [
        ("never sent", {"sends": [A, C, D]}),
        ("sent out of order", {"sends": [B, A, C, D]}),
        ("sent twice with no crash", {"sends": [A, A, B, C, D]}),
        ("sent twice with no crash", {"sends": [DYING, DYING, B, C, D]}),
        ("sent twice with no crash", {"sends": [DYING, A, {**B, "worker": "dead"}, C, D]}),
        ("sent again after a later one", {"sends": [DYING, B, A, B, C, D]}),
        ("another key", {"sends": [DYING, {**A, "key": "new"}, B, C, D]}),
        ("sent but not stored", {"sends": [A, B, C, D, send("ghost")]}),
        ("acknowledged but not stored", {"acknowledged": {"ann 3": "ann 3"}}),
        ("stored out of order", {"acknowledged": {"ann 2?": "ann 2?", "ann 1": "ann 1"}}),
        ("gap", {"timelines": {"r": [ONE, REPLY]}}),
        ("one reply to each", {"timelines": {"r": [ONE, TWO]}}),
        ("stored twice", {"timelines": {"r": [ONE, TWO, REPLY, event(3, "re", "ai")]}}),
        ("two rooms", {"timelines": {**GOOD.timelines, "s": [event(0, "ann 3")]}}),
    ],
)
def test_it_catches(fault, damage):
    with pytest.raises(Broken, match=fault):
        check(GOOD._replace(**damage))
