"""One process of a deployment. Its faults are wrappers around the store and the channels.

A customer writes on `sms`, `ai` answers what ends in a question mark, and `desk` hears both.
"""

import asyncio
import inspect
import logging
import os
import pickle
import signal
import time
from dataclasses import dataclass, field

from roomkit import Channel, ChannelCapabilities, ChannelOutput, RoomKit
from roomkit.delivery.options import DeliveryOptions
from roomkit.errors import RoomKitError
from roomkit.store import PayloadPolicy, SQLStore
from roomkit.testing import FakeAgent
from tests.processes.journal import Journal


@dataclass
class Settings:
    url: str
    journal: Journal
    name: str = ""
    delivery: dict = field(default_factory=dict)
    channels: tuple = ("sms", "desk", "ai")
    rate_limit: object = None
    #: How long a provider takes to answer a send that it has accepted.
    latency: float = 0.0
    #: `(point, text, signal)`: on reaching that point with that text, signal itself, once.
    fault: tuple | None = None


class Outside:
    def __init__(self, settings):
        self.settings = settings
        self.fault = settings.fault
        self.open = asyncio.Event()
        self.open.set()

    def note(self, kind, **facts):
        self.settings.journal.write(kind, worker=self.settings.name, **facts)

    def reach(self, point, text):
        if self.fault and self.fault[:2] == (point, text):
            number, self.fault = self.fault[2], None
            self.note("fault", point=point)
            os.kill(os.getpid(), number)


class Payloads(PayloadPolicy):
    def __init__(self, outside):
        self.outside = outside

    def seal(self, payload):
        self.outside.reach("in_transaction", payload["text"])
        return super().seal(payload)


class Store(SQLStore):
    def __init__(self, outside):
        super().__init__(outside.settings.url, raw_payloads=Payloads(outside))
        self.outside = outside
        self.until = float("inf")
        #: By event id: the texts that were sent on `desk` and are not yet marked done.
        self.unmarked = {}

    async def commit(self, change):
        texts = [event.content.text for event in change.events if event.type == "message"]
        if change.move and change.move.channel_id == "desk":
            for done in change.move.deliveries:
                self.outside.reach("before_done", self.unmarked.pop(done.event_id, None))
        for text in texts:
            self.outside.reach("before_commit", text)
        try:
            lanes = await super().commit(change)
        except RoomKitError as error:
            if self.outside.settings.fault:
                self.outside.note("refused", code=error.code)
            raise
        if self.outside.settings.fault:
            self.outside.note("committed")
        for text in texts:
            self.outside.reach("after_commit", text)
        return lanes

    async def set_lease(self, worker, until, now):
        await super().set_lease(worker, until, now)
        if time.time() >= self.until and until > self.until:
            self.outside.note("lapsed")
        self.until = until


class Wire(Channel):
    channel_type = "custom:wire"

    def __init__(self, name, outside, store):
        super().__init__(name)
        self.outside, self.store = outside, store

    def capabilities(self):
        return ChannelCapabilities(rate_limit=self.outside.settings.rate_limit)

    async def deliver(self, event, binding, context):
        outside, text = self.outside, event.content.text
        outside.reach(f"before_send:{self.id}", text)
        lane = {"room": event.room_id, "channel": self.id}
        outside.note("sent", **lane, text=text, key=context.delivery_key, at=time.time())
        outside.reach(f"mid_send:{self.id}", text)
        await asyncio.sleep(outside.settings.latency)
        await outside.open.wait()
        if self.id == "desk":
            self.store.unmarked[event.id] = text


class Worker:
    """A test may call these methods, and the kit's."""

    def __init__(self, settings):
        self.outside = outside = Outside(settings)
        store = Store(outside)
        self.kit = kit = RoomKit(store, delivery=DeliveryOptions(**settings.delivery))
        for name in settings.channels:
            ai = name == "ai"
            kit.register_channel(
                FakeAgent(name, self._answer) if ai else Wire(name, outside, store)
            )
        kit.hook("on_room_created")(self._set_up)
        for trigger in ("on_room_paused", "on_room_closed"):
            kit.hook(trigger)(lambda room, _, kind=trigger: outside.note(kind, room=room.id))
        self.followers = {}

    async def _set_up(self, room, context):
        if room.metadata.get("bare"):
            return
        self.outside.note("setup", room=room.id)
        for name in ("desk", "ai"):
            if not context.get_binding(name):
                await self.kit.attach_channel(room.id, name)
            self.outside.reach("in_setup", name)

    def _answer(self, event, context):
        text = event.content.text
        self.outside.reach("mid_turn", text)
        if text == "stream":
            return ChannelOutput(response_stream=self._pieces())
        return f"re {text}" if text.endswith("?") else None

    async def _pieces(self):
        yield "one "
        yield "two "
        await self.outside.open.wait()
        yield "three"

    def hold(self):
        """Make providers hang, once they have accepted a send."""
        self.outside.open.clear()

    def let_go(self):
        self.outside.open.set()

    def is_closing(self):
        return not self.kit._engine.running

    async def follow(self, room_id, **options):
        self.followers[room_id] = await self.kit.follow(room_id, **options)

    async def next_item(self, room_id):
        return await anext(self.followers[room_id])

    async def answer(self, writer, number, name, args, options):
        try:
            result = (getattr(self, name, None) or getattr(self.kit, name))(*args, **options)
            outcome = (None, await result if inspect.isawaitable(result) else result)
        except Exception as error:
            outcome = ((getattr(error, "code", repr(error)), getattr(error, "retryable", 0)), None)
        send(writer, (number, *outcome))


def send(writer, value):
    data = pickle.dumps(value)
    writer.write(len(data).to_bytes(4) + data)


async def receive(reader):
    """`None` once the other end is gone."""
    try:
        size = int.from_bytes(await reader.readexactly(4))
        return pickle.loads(await reader.readexactly(size))
    except (asyncio.IncompleteReadError, ConnectionError):
        return None


async def serve(settings, connection):
    worker, calls = Worker(settings), set()
    reader, writer = await asyncio.open_connection(sock=connection)
    while request := await receive(reader):
        calls.add(call := asyncio.create_task(worker.answer(writer, *request)))
        call.add_done_callback(calls.discard)
    os._exit(0)


def main(settings, connection):
    logging.basicConfig(
        filename=f"{settings.journal.path}.log", format=f"%(asctime)s {settings.name} %(message)s"
    )
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    asyncio.run(serve(settings, connection))
