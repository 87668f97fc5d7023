"""A backlog of owed deliveries, worked off by a new process whose memory is watched."""

import argparse
import asyncio
import multiprocessing
import resource
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace

from roomkit import Channel, ChannelBinding, RoomContext, RoomEvent, RoomKit
from roomkit.models.base import evolve, new_id
from roomkit.store import SQLStore
from roomkit.testing.postgres import postgres_server
from roomkit.testing.store_changes import StoredRoom


class Sink(Channel):
    """Checks that each room's events come once each, in order."""

    def __init__(self) -> None:
        super().__init__("sink")
        self.next: dict[str, int] = {}
        self.count = self.misplaced = 0

    async def deliver(
        self, event: RoomEvent, binding: ChannelBinding, context: RoomContext
    ) -> None:
        self.misplaced += event.index != self.next.get(event.room_id, 0)
        self.next[event.room_id] = event.index + 1
        self.count += 1


async def owe(url: str, rooms: int, each: int) -> None:
    store = SQLStore(url)
    await store.open()
    for number in range(rooms):
        room = await StoredRoom(store, f"room{number}").create()
        await room.attach("sink")
        one = room.saying(
            "A message of ordinary length, as a customer might send.",
            "sink",
            now=time.time(),
            status="delivered",
        )
        events = [evolve(one.events[0], id=new_id("evt"), index=index) for index in range(each)]
        owed = [one.owed[0]._replace(event_id=event.id) for event in events]
        assert one.after is not None
        after = one.after._replace(
            room=evolve(one.after.room, event_count=each, latest_index=each - 1)
        )
        await room.commit(replace(one, after=after, events=events, owed=owed))
    await store.close()


def peak_mib() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


async def deliver(url: str, total: int) -> None:
    kit, sink = RoomKit(SQLStore(url)), Sink()
    kit.register_channel(sink)
    async with kit:
        began, cpu = time.perf_counter(), time.process_time()
        print(f"at the start: {peak_mib():.0f} MiB")
        for part in (0.1, 0.5, 1.0):
            while sink.count < total * part:
                await asyncio.sleep(0.1)
            print(f"{part:.0%} delivered: peak {peak_mib():.0f} MiB", flush=True)
        await kit.drain()
        seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    if sink.misplaced or sink.count != total:
        raise RuntimeError(f"{sink.count} of {total} delivered, {sink.misplaced} out of place")
    print(
        f"{total} in order in {seconds:.0f} s, {cpu / total * 1000:.3f} ms of CPU each", flush=True
    )


def work_off(url: str, total: int) -> None:
    asyncio.run(deliver(url, total))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", choices=["sqlite", "postgres"], default="sqlite")
    parser.add_argument("--deliveries", type=int, default=1_000_000)
    parser.add_argument("--rooms", type=int, default=2000)
    args = parser.parse_args()
    each = args.deliveries // args.rooms
    with ExitStack() as stack:
        url = f"sqlite:///{stack.enter_context(tempfile.TemporaryDirectory())}/rooms.db"
        if args.store == "postgres":
            url = stack.enter_context(postgres_server())
            url += f"{'&' if '?' in url else '?'}schema=backlog{time.time_ns()}"
        # The worker is started first: a child's peak begins at its parent's.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            asyncio.run(owe(url, args.rooms, each))
            pool.apply(work_off, (url, each * args.rooms))


if __name__ == "__main__":
    main()
