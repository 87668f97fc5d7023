import time
from email.utils import formatdate

import httpx
import pytest

from roomkit.errors import DeliveryFailed
from roomkit.providers._http import HTTPApi, Refusal
from roomkit.testing.wire import WireServer, json_reply


@pytest.fixture
async def wire():
    async with WireServer() as wire:
        yield wire


@pytest.fixture
async def api(wire):
    api = HTTPApi(
        "vendor",
        f"{wire.url}/bot1:s3cret",
        secrets=["1:s3cret"],
        refusal=lambda r: Refusal(*r.data),
    )
    yield api
    await api.close()


async def failure(api, wire, reply, **options):
    wire.replies.append(reply)
    with pytest.raises(DeliveryFailed) as raised:
        await api.post("/send", **options)
    return raised.value


async def test_it_works_again_after_close(api, wire):
    for number in (1, 2):
        wire.replies.append(json_reply({"ids": [number]}))
        assert (await api.post("/send")).text("ids", 0) == str(number)
        await api.close()


@pytest.mark.parametrize(
    ("header", "wait"),
    [("7", 7), ("1.5", 1.5), ("-1", 0), ("inf", 86_400), ("nan", None), ("soon", None)],
)
async def test_retry_after_is_read_within_bounds(api, wire, header, wait):
    error = await failure(api, wire, json_reply(None, 429, {"Retry-After": header}))
    assert (error.code, error.retryable, error.retry_after) == ("rate_limited", True, wait)


async def test_retry_after_may_be_a_date(api, wire):
    date = formatdate(time.time() + 3600, usegmt=True)
    error = await failure(api, wire, json_reply(None, 503, {"Retry-After": date}))
    assert 3000 < error.retry_after <= 3600


async def test_the_vendors_word_outranks_the_status(api, wire):
    error = await failure(api, wire, json_reply(["slow down", "paced", True, 6], 400))
    assert (error.code, error.retryable, error.retry_after) == ("paced", True, 6)


async def test_a_send_that_left_and_got_no_answer_says_so(api, wire):
    assert (await failure(api, wire, None)).code == "outcome_unknown"


async def test_secrets_stay_out_of_errors_and_logs_while_others_requests_are_logged(
    api, wire, caplog
):
    caplog.set_level("DEBUG")
    reply = json_reply(["1:s3cret 1%3As3cret t0ken"], 400, {"Location": "/1:s3cret"})
    error = await failure(api, wire, reply, headers={"Authorization": "Bearer t0ken"})
    async with httpx.AsyncClient(trust_env=False) as client:
        await client.get(f"{wire.url}/theirs")
    assert error.message == "vendor answered HTTP 400: *** *** ***"
    assert "s3cret" not in caplog.text
    assert "/theirs" in caplog.text
