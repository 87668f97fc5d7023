"""Using a provider as a call would."""

import asyncio
import traceback

import pytest

from roomkit.errors import DeliveryFailed
from roomkit.voice.audio import AudioFrame
from roomkit.voice.speech import STTProvider
from tests.providers.speech.vendors import KEY, frame, heard


class Feed:
    """Input that a test gives a piece at a time. `None` ends it."""

    def __init__(self, *items):
        self._queue = asyncio.Queue()
        self.put(*items)

    def put(self, *items):
        for item in items:
            self._queue.put_nowait(item)

    async def __aiter__(self):
        while (item := await self._queue.get()) is not None:
            if isinstance(item, Exception):
                raise item
            yield item


async def said(chunks):
    return heard(b"".join([chunk.data async for chunk in chunks])).strip()


async def use(provider, text):
    """The text, after its round trip through the vendor."""
    if isinstance(provider, STTProvider):
        audio = AudioFrame(b"".join(frame(word).data for word in text.split()))
        return (await provider.transcribe(audio)).text
    return await said(provider.synthesize_stream(text))


async def begin(vendor, provider):
    """An utterance that has had its first answer, and whose input is still open."""
    if vendor.listens:
        stream = provider.transcribe_stream(feed := Feed(frame("hello")))
    else:
        stream = provider.synthesize_stream_input(feed := Feed("Hello there."))
    return stream, feed, await anext(stream)


async def failure(work):
    with pytest.raises(DeliveryFailed) as caught:
        await work
    assert KEY not in "".join(traceback.format_exception(caught.value))
    return caught.value


def only(kind):
    return pytest.mark.parametrize("vendor", [kind], indirect=True, ids=[kind.__name__])
