"""What the framework itself adds to a spoken turn: instant engines, over a real socket.

python -m benchmarks.turns [--turns 200] [--store sqlite]
"""

import argparse
import asyncio
import statistics
import tempfile
import time

from roomkit import RoomKit
from roomkit.channels import AIChannel
from roomkit.providers.scripted import ScriptedProvider
from roomkit.store import MemoryStore, SQLStore
from roomkit.testing.calls import LiveClient
from roomkit.testing.speech import ScriptedSTT, ScriptedTTS, ScriptedVAD, silence, tone
from roomkit.voice import AudioPipelineConfig, LiveBackend, LiveLimits, VoiceChannel
from roomkit_rest import create_app, serving

REPLY = "Certainly, let me go through it. " + "Here is one more sentence of the answer. " * 3
#: The VAD's default silence is 500 ms, and an interruption is confirmed at 300 ms of speech.
LAST_FRAME_MS, SILENCE_MS, CONFIRM_MS = 20, 500, 300
TARGETS = {"end of turn to first audio": 20, "confirmed interruption to audio_reset": 50}
#: Milliseconds that passed, and milliseconds of CPU.
Span = tuple[float, float]


async def timed(client: LiveClient, before: bytes, last: bytes, awaited: str) -> Span:
    """From sending the frame that decides it until the client has the message."""
    await client.speak(before, chunk=len(before))
    await asyncio.sleep(0.02)
    client.skip(awaited)
    began, used = time.perf_counter(), time.process_time()
    await client.speak(last)
    await client.next(awaited)
    return (time.perf_counter() - began) * 1000, (time.process_time() - used) * 1000


async def measure(kit: RoomKit, turns: int) -> tuple[list[Span], list[Span]]:
    voice = VoiceChannel(
        "voice",
        ScriptedSTT(default="Tell me more."),
        ScriptedTTS(),
        audio_pipeline=AudioPipelineConfig(vad=ScriptedVAD()),
        backend=LiveBackend(LiveLimits(burst_seconds=1e6)),
    )
    kit.register_channel(voice)
    kit.register_channel(AIChannel("ai", ScriptedProvider(lambda said: REPLY)))
    kit.hook("on_room_created")(lambda room, context: kit.attach_channel(room.id, "ai"))
    quiet, loud = silence(LAST_FRAME_MS), tone(LAST_FRAME_MS)
    nearly_over, nearly_sure = silence(SILENCE_MS - LAST_FRAME_MS), tone(CONFIRM_MS - LAST_FRAME_MS)
    answers, stops = [], []
    with serving.listen("127.0.0.1", 0) as listener:
        url = serving.url_of(listener) + "/v1/live?channel=voice"
        async with (
            serving.served(create_app(kit, api_keys={"key": None}), kit, listener),
            LiveClient.connect(url, "key") as client,
        ):
            await client.speak(tone(400))
            for _ in range(turns):
                client.audio.clear()
                answers.append(
                    await timed(client, nearly_over, quiet, "assistant_audio_chunk_header")
                )
                stops.append(await timed(client, nearly_sure, loud, "audio_reset"))
    return answers, stops


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=200)
    parser.add_argument("--store", choices=("memory", "sqlite"), default="memory")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        store = (
            MemoryStore() if args.store == "memory" else SQLStore(f"sqlite:///{folder}/rooms.db")
        )
        results = await measure(RoomKit(store), args.turns)
    print(f"{args.turns} turns of one call, {args.store} store, client in the same process")
    missed = []
    for (name, target), spans in zip(TARGETS.items(), results, strict=True):
        wall, cpu = zip(*spans, strict=True)
        median, p95 = statistics.median(wall), statistics.quantiles(wall, n=20)[-1]
        print(f"{name}: median {median:.1f} ms, p95 {p95:.1f}; CPU {statistics.median(cpu):.1f}")
        if median >= target and args.store == "memory":
            missed.append(f"{name} under {target} ms")
    if missed:
        raise SystemExit("missed: " + "; ".join(missed))


if __name__ == "__main__":
    asyncio.run(main())
