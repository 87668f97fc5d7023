"""Random histories, on the memory and SQL stores at once, against a model of who may see what."""

import asyncio
import tempfile
from dataclasses import dataclass

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from roomkit import DeleteContent, EditContent, RoomKit, TextContent, errors
from roomkit.store import MemoryStore, SQLStore
from roomkit.testing import FakeTransport
from tests.support import texts

NAMES = ("a", "b", "c")
names = st.sampled_from(NAMES)
audiences = st.sampled_from(
    ["all", "all", "all", "transport", "none", "intelligence", "a", "b,c", "a,c"]
)


def members(visibility):
    return (
        set(NAMES)
        if visibility in ("all", "transport")
        else set(visibility.split(",")) & set(NAMES)
    )


@dataclass
class Seat:
    access: str = "read_write"
    muted: bool = False
    visibility: str = "all"

    def reads(self):
        return self.access in ("read_write", "read_only")

    def writes(self):
        return self.access in ("read_write", "write_only") and not self.muted


@dataclass
class Said:
    ids: list
    author: str
    text: str
    audience: set
    deleted: bool = False


class Rooms(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.loop, self.folder = asyncio.Runner(), tempfile.TemporaryDirectory()
        self.kits = [
            RoomKit(MemoryStore()),
            RoomKit(SQLStore(f"sqlite:///{self.folder.name}/m.db")),
        ]
        for kit in self.kits:
            for name in NAMES:
                kit.register_channel(FakeTransport(name))
        self.seats, self.said, self.count = {}, [], 0
        self.sent = {name: [] for name in NAMES}
        self.both(lambda kit: kit.create_room("r"))
        for name in NAMES:
            self.toggle(name)

    def teardown(self):
        self.both(lambda kit: kit.close())
        self.loop.close()
        self.folder.cleanup()

    def both(self, call):
        return [self.loop.run(call(kit)) for kit in self.kits]

    def readers(self, audience):
        return {name for name, seat in self.seats.items() if name in audience and seat.reads()}

    def blind(self):
        return {name for name, seat in self.seats.items() if not seat.reads()}

    @rule(name=names)
    def toggle(self, name):
        if self.seats.pop(name, None):
            self.both(lambda kit: kit.detach_channel("r", name))
        else:
            self.seats[name] = Seat()
            self.both(lambda kit: kit.attach_channel("r", name))

    @rule(
        name=names,
        change=st.one_of(
            st.tuples(
                st.just("access"),
                st.sampled_from(["read_write", "read_write", "read_only", "write_only", "none"]),
            ),
            st.tuples(st.just("muted"), st.booleans()),
            st.tuples(st.just("visibility"), audiences),
        ),
    )
    def change(self, name, change):
        if name in self.seats:
            setattr(self.seats[name], *change)
            self.both(lambda kit: kit.update_binding("r", name, **dict([change])))

    @rule(name=names, visibility=audiences)
    def say(self, name, visibility):
        if seat := self.seats.get(name):
            self.count += 1
            text = f"m{self.count}"
            events = self.both(lambda kit: kit.send_event("r", name, text, visibility=visibility))
            assert [event.status == "delivered" for event in events] == [seat.writes()] * 2
            if seat.writes():
                audience = (
                    (members(visibility) & members(seat.visibility)) | {name}
                ) - self.blind()
                self.said.append(Said([event.id for event in events], name, text, audience))
                self.expect(name, audience, text)

    @precondition(lambda self: self.said)
    @rule(data=st.data(), name=names, delete=st.booleans())
    def revise(self, data, name, delete):
        said, seat = data.draw(st.sampled_from(self.said)), self.seats.get(name)
        self.count += 1
        text, outcomes = f"m{self.count}", []
        for kit, target in zip(self.kits, said.ids, strict=True):
            edit = EditContent(target_event_id=target, new_content=TextContent(text=text))
            content = DeleteContent(target_event_id=target) if delete else edit
            try:
                outcomes.append(
                    self.loop.run(kit.send_event("r", name, content)).status == "delivered"
                )
            except (errors.NotFound, errors.NotAllowed):
                outcomes.append(False)
        allowed = bool(seat and seat.writes() and name == said.author and not said.deleted)
        assert outcomes == [allowed] * 2
        if allowed:
            said.text, said.deleted = text, delete
            self.expect(
                name, said.audience, "[Message deleted]" if delete else f"Correction: {text}"
            )

    def expect(self, author, audience, text):
        for name in self.readers(audience) - {author}:
            self.sent[name].append(text)

    @invariant()
    def each_channel_got_and_can_read_just_its_share(self):
        for kit in self.kits:
            assert {channel.id: channel.texts for channel in kit.channels} == self.sent
            for name in self.seats:
                seen = self.loop.run(kit.get_timeline("r", visible_to=name, limit=1000))
                assert texts(seen) == [
                    s.text for s in self.said if name in self.readers(s.audience) and not s.deleted
                ]

    @invariant()
    def the_stores_agree(self):
        def outline(event):
            results = {name: result.status for name, result in event.delivery_results.items()}
            return (
                event.index,
                event.type,
                event.status,
                event.visibility,
                event.hidden_from,
                results,
            )

        memory, sql = self.both(lambda kit: kit.get_timeline("r", limit=1000))
        assert list(map(outline, memory)) == list(map(outline, sql))


TestRooms = Rooms.TestCase
TestRooms.settings = settings(
    derandomize=True, database=None, deadline=None, max_examples=15, stateful_step_count=25
)
