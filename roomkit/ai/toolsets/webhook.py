"""A tool that is an HTTP endpoint, such as an n8n workflow."""

import json
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from roomkit.ai.tools import Tool, ToolContext, ToolError, Toolset
from roomkit.errors import ConfigurationError
from roomkit.media._wire import is_loopback, tls, unlogged

if TYPE_CHECKING:
    import httpx

_LARGEST_ANSWER = 1024 * 1024


class WebhookTool(Toolset):
    """POSTs `{"input": arguments, "context": {...}}`, with the call's key as `Idempotency-Key`.

    The model is given the answer's `data` field, or else all of it. `parameters` is a JSON Schema.
    Redirects are not followed, and the model has no say in the URL or the headers.
    """

    def __init__(
        self,
        name: str,
        url: str,
        *,
        description: str,
        parameters: dict[str, Any] | None = None,
        headers: dict[str, str] | None = None,
        timeout: float = 10.0,
        safe: bool = False,
        filler: str | None = None,
    ) -> None:
        place = urlsplit(url)
        if place.scheme not in ("http", "https") or not place.hostname:
            raise ConfigurationError(f"the url of the tool {name} must begin with http(s)://")
        self._url = url
        self._local = is_loopback(place.hostname)
        self._headers = headers or {}
        self._client: httpx.AsyncClient | None = None
        self._tool = Tool.from_schema(
            name, description, parameters, self._post, safe=safe, timeout=timeout, filler=filler
        )

    def tools(self) -> Sequence[Tool]:
        return [self._tool]

    async def start(self) -> None:
        self._opened()

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await client.aclose()

    def _opened(self) -> "httpx.AsyncClient":
        import httpx

        self._client = self._client or httpx.AsyncClient(
            headers=self._headers, timeout=None, verify=tls(), trust_env=not self._local
        )
        return self._client

    async def _post(self, arguments: dict[str, Any], context: ToolContext) -> Any:
        body = {"input": arguments, "context": _about(context)}
        headers, received = {"Idempotency-Key": context.key}, bytearray()
        sending = self._opened().stream("POST", self._url, json=body, headers=headers)
        with unlogged():  # the URL is often the only secret that a workflow has
            async with sending as response:
                async for chunk in response.aiter_bytes():
                    received += chunk
                    if len(received) > _LARGEST_ANSWER:
                        raise ToolError("The answer is too large. It may have taken effect.")
        text = received.decode(response.encoding or "utf-8", "replace").removeprefix("\ufeff")
        if response.status_code in (400, 409, 422):  # about the input, so the model can use it
            raise ToolError(f"The service refused (HTTP {response.status_code}): {text[:500]}")
        if not response.is_success:
            raise ConnectionError(f"HTTP {response.status_code}")
        try:
            answer = json.loads(text)
        except (ValueError, RecursionError):
            return text
        if isinstance(answer, list) and len(answer) == 1 and isinstance(answer[0], dict):
            answer = answer[0]  # n8n answers with a list of items
        return answer.get("data", answer) if isinstance(answer, dict) else answer


def _about(context: ToolContext) -> dict[str, Any]:
    source = context.event.source if context.event else None
    sender = source.external_id if source else None
    return {
        "key": context.key,
        "room_id": context.room_id,
        "channel_id": source and source.channel_id,
        "participant_id": source and source.participant_id,
        "sender_id": sender,
        "timestamp": time.time(),
        # The names that workflows written for voice agents read.
        "call_id": context.room_id,
        "tenant_id": context.room.room.organization_id,
        "caller_phone": sender if sender and sender.startswith("+") else None,
    }
