"""Times the console on a long room in SQLite: `python -m tests.console.long_room [EVENTS]`."""

import asyncio
import statistics
import sys
import tempfile
import time

from roomkit import RoomKit
from roomkit.channels import WebSocketChannel
from roomkit.store import SQLStore
from roomkit_rest import create_app
from tests.console.support import KEY, chromium, watched_page
from tests.rest.support import live
from tests.support import room_with

FIRST_SHOWN = """() => new Promise(function look(done) {
    if (document.querySelector(".message")) done(performance.now());
    else requestAnimationFrame(() => look(done));
})"""


async def main(count):
    with tempfile.TemporaryDirectory() as folder:
        kit = RoomKit(SQLStore(f"sqlite:///{folder}/rooms.db"))
        kit.register_channel(WebSocketChannel("web"))
        async with live(create_app(kit, api_keys={KEY: None}), kit) as url:
            rooms, began = {}, time.monotonic()
            for size in (100, count):
                rooms[size] = room = await room_with(kit, "web")
                for number in range(size):
                    await kit.send_event(room, "web", f"Message {number}", wait=False)
            print(f"Filled in {time.monotonic() - began:.0f} s")
            async with chromium() as browser, watched_page(browser) as page:
                for size, room in rooms.items():
                    times = []
                    for _ in range(5):
                        await page.goto("about:blank")
                        await page.goto(f"{url}/console#key={KEY}&room={room}")
                        times.append(await page.evaluate(FIRST_SHOWN))
                    print(f"{size:,} events: shown in {statistics.median(times):.0f} ms")


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if sys.argv[1:] else 100_000))
