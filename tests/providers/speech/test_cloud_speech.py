"""What every cloud speech provider does, whatever its protocol."""

import asyncio
from contextlib import aclosing

import pytest

from roomkit.config import catalog
from roomkit.errors import ConfigurationError, MissingExtra
from roomkit.testing import eventually
from roomkit.testing.speech import ScriptedSTT, ScriptedTTS, tone
from roomkit.voice.audio import AudioFormat, AudioFrame
from roomkit.voice.fallback import FallbackSTT, FallbackTTS
from tests.providers.speech.calls import Feed, begin, failure, said, use
from tests.providers.speech.table import each
from tests.providers.speech.vendors import KEY, frame, heard


@each()
async def test_calls_at_once_each_get_their_own_words(vendor, make):
    await (provider := make()).start()
    texts = [f"hello नमस्ते caller{n}" for n in range(6)]
    assert await asyncio.gather(*(use(provider, text) for text in texts)) == texts
    await provider.close()
    assert await use(provider, "hello again") == "hello again"


@each()
async def test_refusals_are_classified_and_not_retried(vendor, make):
    provider = make()
    expected = {
        302: ("rejected", False),
        400: ("bad_request", False),
        401: ("unauthorized", False),
        402: ("quota_exceeded", False),
        429: ("rate_limited", True),
        503: ("provider_unavailable", True),
    }
    for vendor.refusal, verdict in expected.items():
        error = await failure(use(provider, "hello"))
        assert (error.code, error.retryable, error.retry_after) == (*verdict, 7)
        assert "no luck with ***" in error.message
    assert vendor.refused == len(expected)


@each()
async def test_a_fault_fails_only_its_own_call(vendor, make):
    await (provider := make()).start()
    drop, fail, junk, other = await asyncio.gather(
        *(failure(use(provider, word)) for word in ("DROP", "FAIL", "JUNK")),
        use(provider, "hello there"),
    )
    assert other == "hello there"
    assert drop.code in ("connection_lost", "connection_failed")
    assert "with ***" in fail.message
    assert junk.code == "bad_response"
    assert [drop.retryable, fail.retryable, junk.retryable] == [True] * 3


@each()
async def test_the_chain_takes_over_from_a_vendor_that_drops(vendor, make):
    if vendor.listens:
        assert (
            await use(FallbackSTT([make(), ScriptedSTT(["spare"])], timeout=60), "DROP") == "spare"
        )
    else:
        chain = FallbackTTS([make(), spare := ScriptedTTS()], timeout=60)
        assert (await chain.synthesize("DROP")).duration_seconds > 0
        assert spare.spoken == ["DROP"]


@each()
async def test_a_vendor_that_is_not_there_is_a_passing_failure(vendor, make):
    async with type(vendor)().running() as gone:
        provider = make(base_url=gone.url)
    await provider.start()
    error = await failure(use(provider, "hello"))
    assert (error.code, error.retryable) == ("connection_failed", True)


@each()
async def test_bad_settings_are_refused_without_quoting_the_key(vendor, make):
    for options in ({"base_url": "api.example"}, {"api_key": f"{KEY}\r\nX: y"}):
        with pytest.raises(ConfigurationError, match=next(iter(options))) as caught:
            make(**options)
        assert KEY not in str(caught.value)


@each()
async def test_it_has_a_type_for_the_configuration_file(vendor, make):
    names = catalog.BUILT_IN["STTProvider" if vendor.listens else "TTSProvider"]
    assert catalog.resolve(names[make().name]) is type(make())


@each("variable")
async def test_the_key_can_come_from_the_environment(vendor, make, monkeypatch):
    monkeypatch.setenv(vendor.variable, KEY + "\n")
    assert await use(make(api_key=None), "hello") == "hello"


@each("opt_out")
async def test_training_is_refused_unless_allowed(vendor, make):
    await use(make(), "hello")
    await use(make(allow_training=True), "hello")
    name, *values = vendor.opt_out
    assert [peer.query[name] for peer in vendor.connections] == values


@each("listens")
async def test_telephone_audio_is_converted_and_no_audio_is_no_text(vendor, make):
    provider, phone = make(), AudioFormat(8000, codec="mulaw")
    assert (await provider.transcribe(AudioFrame(b""))).text == ""
    assert [r.text async for r in provider.transcribe_stream(Feed(AudioFrame(b""), None))] == [""]
    await provider.transcribe(AudioFrame(tone(500, phone), phone))
    assert vendor.seconds_heard == pytest.approx(0.5, abs=0.01)


@each("listens", "streams")
async def test_partials_hold_the_whole_utterance_so_far(vendor, make):
    stream, feed, first = await begin(vendor, make())
    feed.put(frame("wide"), frame("world"), None)
    *partials, final = [first, *[result async for result in stream]]
    assert (final.text, final.is_final) == ("hello wide world", True)
    assert all(final.text.startswith(p.text) and not p.is_final for p in partials)
    assert "hello wide" in [partial.text for partial in partials]


@each("speaks")
async def test_any_text_is_spoken_whole_in_the_voice_asked_for(vendor, make):
    provider = make()
    long = " ".join(f"Line {n} goes {'on and ' * 30}ends." for n in range(20))
    assert await use(provider, long) == long
    assert await use(provider, " \n… ") == ""
    assert await said(provider.synthesize_stream("Oui,\0ça\ud800va", "ritu")) == "Oui, ça va"
    assert vendor.voice == "ritu"


@each("speaks", "streams")
async def test_a_pause_in_a_reply_ends_a_passage_and_loses_nothing(vendor, make, clock):
    provider = make()
    stream, feed, first = await begin(vendor, provider)
    feed.put("One moment.")
    await eventually(lambda: "One moment" in str(vendor.connections[0].received))
    sent = len(vendor.connections[0].received)
    clock.advance(0.5)
    await eventually(lambda: len(vendor.connections[0].received) > sent)
    feed.put("It is booked.", None)
    chunks = [first, *[chunk async for chunk in stream]]
    text = heard(b"".join(chunk.data for chunk in chunks))
    assert (text, len(vendor.connections)) == ("Hello there. One moment. It is booked. ", 2)
    times = [each for chunk in chunks for each in chunk.alignment]
    assert provider.supports_alignment == vendor.aligned
    assert "".join(each.text for each in times) == (text if vendor.aligned else "")
    assert all(text[round(t.start_ms) : round(t.end_ms)] == t.text for t in times)


@each("streams")
async def test_a_drop_in_mid_utterance_is_raised_and_nothing_is_repeated(vendor, make):
    await (provider := make()).start()
    other, other_feed, _ = await begin(vendor, provider)
    stream, feed, _ = await begin(vendor, provider)
    feed.put(frame("DROP") if vendor.listens else "DROP", None)

    async def rest(stream):
        return [item async for item in stream]

    assert (await failure(rest(stream))).code == "connection_lost"
    other_feed.put(None)
    await rest(other)
    assert len([peer for peer in vendor.connections if peer.received]) == 2


@each("streams")
async def test_cancelled_work_never_reaches_the_next_call(vendor, make):
    await (provider := make()).start()
    for turn in range(4):
        stream, _, _ = await begin(vendor, provider)
        await stream.aclose()
        assert await use(provider, f"turn{turn}") == f"turn{turn}"
    await provider.close()
    await eventually(lambda: not vendor.open)


@each("reuses")
async def test_late_chunks_of_a_cancelled_context_are_dropped(vendor, make):
    await (provider := make()).start()
    vendor.refusal = 503  # so that only the one socket can serve
    stream, _, _ = await begin(vendor, provider)
    await stream.aclose()
    [peer] = vendor.connections
    await eventually(lambda: {"cancel", "close_context"} & set(peer.received[-1]))
    assert await use(provider, "Next caller.") == "Next caller."


@each("streams")
async def test_an_error_of_the_input_is_raised_as_itself(vendor, make):
    stream, feed, _ = await begin(vendor, make())
    feed.put(ZeroDivisionError())
    with pytest.raises(ZeroDivisionError):
        async with aclosing(stream):
            [item async for item in stream]


@each("streams")
async def test_a_warm_socket_is_used_and_a_lost_one_replaced(vendor, make, clock):
    await (provider := make()).start()
    await provider.start()
    [first] = await eventually(lambda: vendor.connections)
    await first.socket.close()
    [second] = await eventually(lambda: clock.advance(0.5) or vendor.open)
    await (await second.socket.ping())
    vendor.refusal = 503
    assert await use(provider, "hello") == "hello"


@each("streams")
async def test_a_warm_socket_that_dies_as_it_is_taken_costs_nothing(vendor, make):
    await (provider := make()).start()
    [peer] = await eventually(lambda: vendor.connections)
    peer.socket.transport.abort()
    assert await use(provider, "hello there") == "hello there"


@each("keep_alive")
async def test_a_quiet_socket_is_kept_alive(vendor, make, clock):
    await make().start()
    [peer] = await eventually(lambda: vendor.connections)
    for count in (1, 2):
        clock.advance(4)
        await eventually(lambda count=count: peer.received == [vendor.keep_alive] * count)


@each("streams")
async def test_start_refuses_a_wrong_key_and_waits_out_an_outage(vendor, make, clock):
    with pytest.raises(ConfigurationError, match="401"):
        await make(api_key="wrong").start()
    vendor.refusal = 503
    await make().start()
    vendor.refusal = None
    assert (vendor.refused, vendor.connections) == (2, [])
    clock.advance(1)
    await eventually(lambda: vendor.open)


@each("streams")
async def test_a_missing_extra_is_named(vendor, make, monkeypatch):
    name = make().name
    monkeypatch.setattr("roomkit.providers._local.find_spec", lambda module: None)
    with pytest.raises(MissingExtra, match=rf"\[{name}\]"):
        make()
