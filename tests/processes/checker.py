"""The promises, checked against what was acknowledged, what is stored and what was sent."""

from collections import Counter, defaultdict
from math import inf
from typing import NamedTuple


class Broken(AssertionError):
    pass


class Evidence(NamedTuple):
    #: By text: the event's id.
    acknowledged: dict
    #: By room: every event.
    timelines: dict
    #: In the order in which providers accepted them.
    sends: list
    #: Only a send of a worker that has died, or has let its lease lapse, may be repeated.
    dead: set
    lapsed: set = frozenset()


def check(evidence):
    """Raises `Broken`, or returns how many sends were repeated within the promise."""
    _require(evidence.acknowledged, "nothing was acknowledged")
    lanes, stored, rooms = defaultdict(list), {}, {}
    # By worker: the place among the sends after which another may repeat one of its own.
    gone = dict.fromkeys(evidence.lapsed, -1)
    for number, send in enumerate(evidence.sends):
        lanes[send["room"], send["channel"]].append({**send, "number": number})
        if send["worker"] in evidence.dead and send["worker"] not in evidence.lapsed:
            gone[send["worker"]] = number
    repeats = 0
    for room, events in evidence.timelines.items():
        _require([e.index for e in events] == list(range(len(events))), f"gap in {room}")
        messages = [event for event in events if event.type == "message"]
        for event in messages:
            _require(event.content.text not in stored, f"stored twice: {event.content.text}")
            stored[event.content.text] = event.id
            if sender := event.source.external_id:
                _require(rooms.setdefault(sender, room) == room, f"two rooms for {sender}")
        _check_replies(messages)
        for channel in ("sms", "desk"):
            owed = [e.content.text for e in messages if e.source.channel_id != channel]
            repeats += _check_lane(owed, lanes.pop((room, channel), []), gone)
    _require(not lanes, f"sent but not stored: {list(lanes)}")
    for text, event_id in evidence.acknowledged.items():
        _require(stored.get(text) == event_id, f"acknowledged but not stored: {text}")
    place = {text: number for number, text in enumerate(evidence.acknowledged)}
    for events in evidence.timelines.values():
        # Texts that begin with the same word were each acknowledged before the next was sent.
        latest = {}
        for text in (e.content.text for e in events if e.type == "message"):
            if text in place:
                word = text.split()[0]
                _require(latest.get(word, -1) < place[text], f"stored out of order: {text}")
                latest[word] = place[text]
    return repeats


def _check_replies(messages):
    asked = [e for e in messages if e.source.channel_id == "sms" and e.content.text.endswith("?")]
    answered = [e.parent_event_id for e in messages if e.source.channel_id == "ai"]
    _require(answered == [e.id for e in asked], "not one reply to each question, in order")


def _check_lane(owed, sends, gone):
    firsts, before = [], None
    for send in sends:
        if before and before["text"] == send["text"]:
            crashed = gone.get(before["worker"], inf) < send["number"]
            crashed = crashed and before["worker"] != send["worker"]
            _require(crashed, f"sent twice with no crash: {before} {send}")
            _require(before["key"] == send["key"], f"repeated with another key: {send}")
        else:
            firsts.append(send["text"])
        before = send
    _require(not (lost := set(owed) - set(firsts)), f"never sent: {sorted(lost)[:5]}")
    _require(not (extra := set(firsts) - set(owed)), f"sent but not stored: {sorted(extra)[:5]}")
    late = [text for text, count in Counter(firsts).items() if count > 1]
    _require(not late, f"sent again after a later one: {late[:5]}")
    _require(firsts == owed, "sent out of order")
    _require(len({send["key"] for send in sends}) == len(owed), "two sends share a key")
    return len(sends) - len(owed)


def _require(condition, fault):
    if not condition:
        raise Broken(fault)
