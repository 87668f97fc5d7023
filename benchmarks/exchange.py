"""The exchange: one inbound message into a room of a source, a sink and an instant AI.

With one allowing hook, it stores two events and makes four deliveries.
"""

import argparse
import asyncio
import statistics
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from benchmarks.filling import fill
from roomkit import (
    Channel,
    ChannelBinding,
    ChannelCategory,
    ChannelOutput,
    HookResult,
    HookTrigger,
    InboundMessage,
    RoomContext,
    RoomEvent,
    RoomKit,
    TextContent,
)
from roomkit.store import ConversationStore, MemoryStore, SQLStore
from roomkit.testing.postgres import postgres_server


class Sink(Channel):
    count = 0

    async def deliver(
        self, event: RoomEvent, binding: ChannelBinding, context: RoomContext
    ) -> None:
        self.count += 1


class Instant(Channel):
    category = ChannelCategory.INTELLIGENCE
    count = 0

    async def on_event(
        self, event: RoomEvent, binding: ChannelBinding, context: RoomContext
    ) -> ChannelOutput:
        self.count += 1
        return ChannelOutput.reply("ok")


class Figures(NamedTuple):
    cpu_ms: float
    per_second: float


@contextmanager
def fresh_store(kind: str) -> Iterator[ConversationStore]:
    if kind == "memory":
        yield MemoryStore()
    elif kind == "sqlite":
        with tempfile.TemporaryDirectory() as folder:
            yield SQLStore(f"sqlite:///{folder}/bench.db")
    else:
        with postgres_server() as url:
            yield SQLStore(url, schema=f"bench_{uuid.uuid4().hex[:12]}")


class Bench:
    def __init__(self, store: ConversationStore) -> None:
        self.kit = RoomKit(store)
        self._channels = (Sink("source"), Sink("sink"), Instant("ai"))
        for channel in self._channels:
            self.kit.register_channel(channel)

        @self.kit.hook(HookTrigger.BEFORE_BROADCAST)
        async def allow(event: RoomEvent, context: RoomContext) -> HookResult:
            return HookResult.allow()

    async def room(self) -> str:
        room = await self.kit.create_room()
        for channel in self._channels:
            await self.kit.attach_channel(room.id, channel.id)
        return room.id

    async def run(self, rooms: list[str], each: int) -> Figures:
        """Each room has one exchange under way at any time. Checks that all was delivered."""

        async def talk(room_id: str) -> None:
            for _ in range(each):
                content = TextContent(text="Hello, I have a question about my account.")
                message = InboundMessage(channel_id="source", sender_id="customer", content=content)
                await self.kit.process_inbound(message, room_id=room_id)

        before = sum(channel.count for channel in self._channels)
        cpu, wall, total = time.process_time(), time.perf_counter(), len(rooms) * each
        await asyncio.gather(*map(talk, rooms))
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        made = sum(channel.count for channel in self._channels) - before
        if made != 4 * total:
            raise SystemExit(f"{total} exchanges made {made} deliveries")
        return Figures(1000 * cpu / total, total / wall)


def median(runs: list[Figures]) -> Figures:
    return Figures(*map(statistics.median, zip(*runs, strict=True)))


async def measure(store: ConversationStore, rooms: int, each: int, rounds: int = 5) -> Figures:
    bench = Bench(store)
    async with bench.kit:
        ids = await asyncio.gather(*(bench.room() for _ in range(rooms)))
        await bench.run(ids, 3)
        return median([await bench.run(ids, each) for _ in range(rounds)])


async def long_room(store: ConversationStore, events: int, each: int) -> tuple[Figures, Figures]:
    """A new room and a long one in the same store, in turn, so that drift hits both alike."""
    bench = Bench(store)
    async with bench.kit:
        long = await bench.room()
        await bench.run([long], 1)
        await fill(store, long, events)
        await bench.run([long], 3)
        runs = [
            (await bench.run([await bench.room()], each), await bench.run([long], each))
            for _ in range(9)
        ]
    return median([run[0] for run in runs]), median([run[1] for run in runs])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stores", nargs="*", default=["memory", "sqlite", "postgres"])
    parser.add_argument("--events", type=int, default=100_000, help="length of the long room")
    options = parser.parse_args()
    for kind in options.stores:
        alone = 2000 if kind == "memory" else 100
        for label, rooms, each in (("one at a time", 1, alone), ("100 busy rooms", 100, 20)):
            with fresh_store(kind) as store:
                cpu_ms, rate = asyncio.run(measure(store, rooms, each))
            print(f"{kind:9}{label:24}{cpu_ms:7.3f} ms CPU {rate:8.0f} exchanges/s")
        if options.events:
            with fresh_store(kind) as store:
                new, long = asyncio.run(long_room(store, options.events, alone // 2))
            label, ratio = f"{options.events:,} events", long.cpu_ms / new.cpu_ms
            print(f"{kind:9}{label:24}{long.cpu_ms:7.3f} ms CPU {ratio:8.2f} times a new room")


if __name__ == "__main__":
    main()
