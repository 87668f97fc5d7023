"""The tokens that Microsoft sends to the bot, and the one that the bot sends back."""

import asyncio
import time
from math import inf
from typing import Any
from urllib.parse import urlsplit

from roomkit.errors import DeliveryFailed, InvalidSignature, MissingExtra, Unavailable
from roomkit.media._wire import is_loopback
from roomkit.providers._http import HTTPApi, Refusal, Reply

try:
    import jwt
    from jwt.algorithms import RSAAlgorithm
except ImportError:
    raise MissingExtra("teams", "Teams") from None

_ISSUER = "https://api.botframework.com"
_LEEWAY = 300
_DAY, _HOUR, _AFTER_FAILURE = 86_400, 3600, 10


def is_private_line(url: str) -> bool:
    """Whether what is sent there, or read from there, is safe from the network."""
    parts = urlsplit(url)
    local = parts.scheme == "http" and is_loopback(parts.hostname)
    return local or (parts.scheme == "https" and bool(parts.hostname))


class Verifier:
    """Keys are read daily, and at most hourly for a token whose key is not among them."""

    def __init__(self, api: HTTPApi, app_id: str, openid_url: str) -> None:
        self._api = api
        self._audiences = [app_id, f"api://{app_id}", f"api://botid-{app_id}"]
        self._openid_url = openid_url
        self._keys: dict[str, tuple[Any, list[str]]] = {}
        self._read_at = self._failed_at = -inf
        self._reading = asyncio.Lock()

    async def check(self, header: str, channel: str, service_url: str, now: float) -> None:
        """Raises `InvalidSignature`, or `Unavailable` if the keys cannot be read."""
        scheme, _, token = header.partition(" ")
        if scheme.lower() != "bearer":
            raise InvalidSignature("the bearer token is missing")
        try:
            key, endorsed = await self._key(str(jwt.get_unverified_header(token).get("kid")), now)
            claims = jwt.decode(
                token,
                key,
                algorithms=["RS256"],
                audience=self._audiences,
                issuer=_ISSUER,
                # Times are checked below, on the kit's clock.
                options={
                    "require": ["exp", "iss", "aud", "serviceurl"],
                    "verify_exp": False,
                    "verify_nbf": False,
                    "verify_iat": False,
                },
            )
        except jwt.PyJWTError as error:
            raise InvalidSignature(f"the token is refused ({type(error).__name__})") from None
        if not claims.get("nbf", 0) - _LEEWAY <= now <= claims["exp"] + _LEEWAY:
            raise InvalidSignature("the token has expired, or is not valid yet")
        if endorsed and channel not in endorsed:
            raise InvalidSignature("the token's key is not endorsed for the activity's channel")
        if claims["serviceurl"].rstrip("/") != service_url.rstrip("/"):
            raise InvalidSignature("the token is for another serviceUrl")

    async def _key(self, kid: str, now: float) -> tuple[Any, list[str]]:
        if self._is_due(kid, now):
            async with self._reading:
                if self._is_due(kid, now):
                    await self._read(now)
        if kid in self._keys:
            return self._keys[kid]
        if self._failed_at > self._read_at:
            raise Unavailable("the Bot Framework's signing keys cannot be read")
        raise InvalidSignature("the token's key is unknown")

    def _is_due(self, kid: str, now: float) -> bool:
        stale = now - self._read_at >= (_DAY if kid in self._keys else _HOUR)
        return stale and now - self._failed_at >= _AFTER_FAILURE

    async def _read(self, now: float) -> None:
        try:
            url = (await self._api.request("GET", self._openid_url)).data["jwks_uri"]
            if not is_private_line(url):
                raise ValueError
            self._keys = {
                key["kid"]: (RSAAlgorithm.from_jwk(key), list(key.get("endorsements") or ()))
                for key in (await self._api.request("GET", url)).data["keys"]
                if key.get("kty") == "RSA"
            }
        except (DeliveryFailed, LookupError, TypeError, ValueError, AttributeError, jwt.PyJWTError):
            self._failed_at = now
        else:
            self._read_at = now


class Credentials:
    """The bot's own token, which is renewed five minutes before it ends."""

    def __init__(self, api: HTTPApi, url: str, app_id: str, password: str) -> None:
        self._api = api
        self._url = url
        self._form = {
            "grant_type": "client_credentials",
            "client_id": app_id,
            "client_secret": password,
            "scope": f"{_ISSUER}/.default",
        }
        self._token, self._until = "", -inf
        self._asking = asyncio.Lock()

    @property
    def held(self) -> bool:
        return time.time() < self._until

    def drop(self) -> None:
        self._until = -inf

    async def headers(self) -> dict[str, str]:
        async with self._asking:
            if not self.held:
                reply = await self._api.post(self._url, data=self._form)
                if not (token := reply.text("access_token")):
                    message = "Microsoft's sign-in gave no token"
                    raise DeliveryFailed("provider_unavailable", message, retryable=True)
                seconds = reply.text("expires_in") or ""
                life = int(seconds) if seconds.isdecimal() else _HOUR
                self._token, self._until = token, time.time() + life - _LEEWAY
        return {"Authorization": f"Bearer {self._token}"}


def sign_in_refusal(reply: Reply) -> Refusal:
    text = str(reply.data.get("error_description") or reply.data["error"])
    return Refusal(text, "unauthorized" if reply.status in (400, 401) else None)
