from roomkit.testing import eventually
from tests.providers.speech.calls import begin, only, use
from tests.providers.speech.cartesia_wire import CartesiaVoice


@only(CartesiaVoice)
async def test_tags_in_a_text_are_not_obeyed(vendor, make):
    assert await use(make(), "1 < 2,<break time='9s'/>") == "1 < 2, break time='9s'/>"


@only(CartesiaVoice)
async def test_a_socket_is_retired_before_cancelled_contexts_fill_it(vendor, make):
    await (provider := make()).start()
    vendor.refusal = 503
    for count in range(1, 6):
        stream, _, _ = await begin(vendor, provider)
        await stream.aclose()
        [peer] = vendor.connections
        await eventually(lambda p=peer, n=count: sum("cancel" in m for m in p.received) == n)
    await eventually(lambda: not vendor.open)
