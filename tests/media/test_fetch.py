"""The guard, against a fake resolver and transport. Nothing here opens a connection."""

import asyncio

import httpx
import pytest

from roomkit.media import Fetcher, FetchFailed

PUBLIC = "93.184.215.14"


class Web:
    def __init__(self, *responses, **names):
        self.responses, self.names, self.requests = list(responses), names, []

    async def resolve(self, host, port):
        return self.names.get(host, [PUBLIC])

    async def answer(self, request):
        self.requests.append(request)
        response = self.responses.pop(0) if self.responses else httpx.Response(200, content=b"ok")
        if isinstance(response, Exception):
            raise response
        return response

    def fetch(self, url, headers=None, **options):
        transport = httpx.MockTransport(self.answer)
        fetcher = Fetcher(resolver=self.resolve, transport=transport, **options)
        return fetcher.fetch(url, headers=headers)

    async def failure(self, url, **options):
        with pytest.raises(FetchFailed) as raised:
            await self.fetch(url, **options)
        return raised.value.code


def redirect(to):
    return httpx.Response(302, headers={"Location": to})


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "10.0.0.1", "192.168.1.1", "169.254.1.1", "100.64.0.1", "0.0.0.0"),
        *("224.0.0.1", "192.0.0.100", "::1", "fd00::1", "fe80::1", "fec0::1", "::127.0.0.1"),
        *("::ffff:10.0.0.1", "64:ff9b::a00:1", "2002:a00:1::"),
    ],
)
async def test_an_address_that_is_not_public_is_refused_by_name_number_or_redirect(address):
    web = Web(redirect("http://inner/"), inner=[PUBLIC, address])
    literal = f"[{address}]" if ":" in address else address
    for url in ("http://inner/", f"http://{literal}/", "http://outer/"):
        assert await web.failure(url) == "url_refused"
    assert [request.headers["host"] for request in web.requests] == ["outer"]


@pytest.mark.parametrize("url", ["file:///a", "ftp://a/", "//a", "http://", "http://a:x/", "\0"])
async def test_only_web_urls_are_fetched(url):
    assert await Web().failure(url) == "url_refused"


@pytest.mark.parametrize("allow", ["Inner", "10.0.0.0/8"])
async def test_a_name_or_network_can_be_allowed(allow):
    assert (await Web(inner=["10.0.0.1"]).fetch("http://inner/", allow=[allow])).data == b"ok"


@pytest.mark.parametrize("address", [PUBLIC, "2606:2800:21f::1"])
async def test_it_connects_to_the_address_that_it_checked_under_the_urls_name(address):
    web = Web(files=[address])
    await web.fetch("https://files:8443/a?b=c")
    (request,) = web.requests
    assert (request.url.host, request.url.raw_path) == (address, b"/a?b=c")
    assert (request.headers["host"], request.extensions["sni_hostname"]) == ("files:8443", "files")


async def test_the_next_address_is_tried_when_one_does_not_connect():
    web = Web(httpx.ConnectError("no route"), files=["2606:2800:21f::1", PUBLIC])
    assert (await web.fetch("https://files/")).data == b"ok"


@pytest.mark.parametrize("elsewhere", ["https://b/", "http://a/", "https://a:444/"])
async def test_credentials_stay_with_the_first_origin(elsewhere):
    web = Web(redirect("/next"), redirect(elsewhere), redirect("https://a/back"))
    await web.fetch("https://a/", {"Authorization": "secret"})
    assert ["authorization" in r.headers for r in web.requests] == [True, True, False, False]


async def test_redirects_end():
    web = Web(*(redirect("/again") for _ in range(50)))
    assert (await web.failure("https://a/"), len(web.requests)) == ("fetch_failed", 6)


async def test_size_is_capped_whether_declared_or_not():
    async def endless():
        while True:
            yield b"x" * 10

    web = Web(httpx.Response(200, content=b"x" * 101), httpx.Response(200, content=endless()))
    assert [await web.failure("https://a/", max_bytes=100) for _ in "ab"] == ["media_too_large"] * 2


async def test_a_compressed_answer_is_not_unpacked():
    packed = httpx.Response(200, headers={"Content-Encoding": "gzip"}, stream=httpx.ByteStream(b""))
    assert await Web(packed).failure("https://a/") == "fetch_failed"


async def test_time_is_capped():
    async def stalled():
        yield b"x"
        await asyncio.Event().wait()

    web = Web(httpx.Response(200, content=stalled()))
    assert await web.failure("https://a/", timeout=0.01) == "fetch_timeout"
