"""Calling a vendor's HTTP API: one attempt, a classified failure, and no secret let out."""

import base64
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlsplit

import httpx

from roomkit.errors import ConfigurationError, DeliveryFailed
from roomkit.media._wire import is_loopback, tls, unlogged, wait_of
from roomkit.runtime.log import Log

_log = Log("roomkit.providers")
_NEVER_LEFT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError)
_BY_STATUS = {401: "unauthorized", 403: "forbidden", 408: "timeout", 429: "rate_limited"}


@dataclass(frozen=True)
class Refusal:
    """What a vendor's error body says. What is left as `None` follows from the HTTP status."""

    message: str
    code: str | None = None
    retryable: bool | None = None
    retry_after: float | None = None


@dataclass(frozen=True)
class Reply:
    """`data` is the body as JSON, or `None` if it is not JSON."""

    status: int
    headers: Mapping[str, str] = field(repr=False)
    data: Any = field(repr=False)

    def text(self, *path: str | int) -> str | None:
        """The string or whole number at this path. An odd reply must not undo a send."""
        value = self.data
        try:
            for step in path:
                value = value[step]
        except (LookupError, TypeError):
            return None
        return str(value) if type(value) in (str, int) else None


class HTTPApi:
    """A provider's `api`. It connects on first use, and again after `close`.

    `refusal` reads each failed reply, and may raise on one that has not the vendor's shape.
    `secrets` and the credential in an `Authorization` header are taken out of every error.
    """

    def __init__(
        self,
        name: str,
        base_url: str,
        *,
        headers: Mapping[str, str] | None = None,
        secrets: Iterable[str | None] = (),
        refusal: Callable[[Reply], Refusal | None] | None = None,
        timeout: float = 15.0,
    ) -> None:
        parts = urlsplit(base_url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ConfigurationError(f"{name}'s base_url must start with http:// or https://")
        self.base_url = base_url.rstrip("/")
        self.headers = dict(headers or {})
        self._name = name
        self._local = is_loopback(parts.hostname)
        self._secrets = [secret for secret in secrets if secret]
        self._refusal = refusal
        self._timeout = timeout
        self._client: httpx.AsyncClient | None = None

    def owns(self, url: str) -> bool:
        """Whether the URL is at this API's origin, and so may be given its credentials."""
        return url.startswith("/".join(self.base_url.split("/")[:3]) + "/")

    async def post(self, path: str, **options: Any) -> Reply:
        return await self.request("POST", path, **options)

    async def request(
        self, method: str, path: str, *, headers: Mapping[str, str] | None = None, **options: Any
    ) -> Reply:
        """`path` may be a whole URL that you trust. Raises `DeliveryFailed` unless it gets 2xx."""
        if self._client is None:
            self._client = httpx.AsyncClient(
                verify=tls(), timeout=self._timeout, trust_env=not self._local
            )
        url = path if path.startswith(("http://", "https://")) else self.base_url + path
        sent = {**self.headers, **(headers or {})}
        try:
            with unlogged():
                response = await self._client.request(method, url, headers=sent, **options)
        except (httpx.InvalidURL, httpx.LocalProtocolError, UnicodeError) as error:
            message = f"the request to {self._name} is malformed ({type(error).__name__})"
            raise DeliveryFailed("invalid_request", message) from None
        except httpx.HTTPError as error:
            code = "connection_failed" if isinstance(error, _NEVER_LEFT) else "outcome_unknown"
            message = f"{self._name} did not answer ({type(error).__name__})"
            raise DeliveryFailed(code, message, retryable=True) from None
        _log.debug("provider_answered", provider=self._name, status=response.status_code)
        try:
            data = response.json()
        except (ValueError, RecursionError):
            data = None
        reply = Reply(response.status_code, response.headers, data)
        if not response.is_success:
            raise self._failure(reply, sent)
        return reply

    def _failure(self, reply: Reply, sent: Mapping[str, str]) -> DeliveryFailed:
        try:
            said = self._refusal and self._refusal(reply)
        except (LookupError, TypeError, ValueError, AttributeError):
            said = None  # a gateway's error page
        credentials = [v.split(" ")[-1] for k, v in sent.items() if k.lower() == "authorization"]
        return classify(self._name, reply, said, (*credentials, *self._secrets))

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await client.aclose()


def classify(
    name: str, reply: Reply, said: Refusal | None = None, secrets: Iterable[str] = ()
) -> DeliveryFailed:
    """The failure that a reply stands for."""
    said, status = said or Refusal(""), reply.status
    passing = status in (408, 429) or status >= 500
    code = _BY_STATUS.get(status, "provider_unavailable" if passing else "rejected")
    message = f"{name} answered HTTP {status}: {said.message}".removesuffix(": ")
    for secret in filter(None, secrets):
        message = message.replace(secret, "***").replace(quote(secret, safe=""), "***")
    wait = said.retry_after or reply.headers.get("retry-after")
    return DeliveryFailed(
        said.code or code,
        message[:500],
        retryable=passing if said.retryable is None else said.retryable,
        retry_after=None if wait is None else wait_of(str(wait)),
    )


def setting(value: str | None, variable: str) -> str | None:
    """The argument or else the environment variable, without the newline of a secrets file."""
    return (os.environ.get(variable, "") if value is None else value).strip() or None


def required(value: str | None, variable: str, argument: str) -> str:
    if found := setting(value, variable):
        return found
    raise ConfigurationError(f"pass {argument}= or set {variable}")


def basic_auth(user: str, password: str) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}
