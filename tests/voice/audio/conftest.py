import pytest

from roomkit.voice.audio import (
    AudioFormat,
    AudioPipeline,
    AudioPipelineConfig,
    AudioPipelineContract,
)

WIDE = AudioFormat()


@pytest.fixture
async def open_call(clock):
    """`await open_call(config, **stages)` gives a pipeline; `.heard` is what its listener got."""
    opened = []

    async def make(config=None, *, format=WIDE, native=False, session_id="call", **stages):
        config, heard = config or AudioPipelineConfig(**stages), []
        await config.start()
        contract = AudioPipelineContract(format, format, native, native)
        call = AudioPipeline(config, contract, heard.append, session_id=session_id, clock=clock)
        call.heard = heard
        call.of = lambda kind: [e for e in heard if kind in (type(e), getattr(e, "type", None))]
        opened.append((call, config))
        return call

    yield make
    for call, config in opened:
        await call.close()
        await config.close()
