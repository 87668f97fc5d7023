"""The tools of an MCP server."""

import asyncio
import importlib
import json
import re
from collections.abc import Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from roomkit.ai.tools import Tool, ToolContext, ToolError, ToolResult, Toolset
from roomkit.ai.vendor import require
from roomkit.errors import ConfigurationError
from roomkit.media._wire import is_loopback, unlogged
from roomkit.runtime.tasks import Tasks

if TYPE_CHECKING:
    from mcp import Client
    from mcp.types import Tool as Listed

_CONNECT_TIMEOUT = 30.0
_CLOSE_TIMEOUT = 3.0


class MCPTools(Toolset):
    """Give a `url` (Streamable HTTP), or a `command` to start (stdio). Needs the `mcp` extra.

    `only` picks tools, and `safe` marks some as safe, both by the server's names: a server's own
    hints are not trusted. `prefix` goes before each name. A lost connection is made again on the
    next call. The call's key is sent as `roomkit/key` in `_meta`.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        command: Sequence[str] | None = None,
        headers: dict[str, str] | None = None,
        env: dict[str, str] | None = None,
        only: Sequence[str] | None = None,
        safe: Sequence[str] = (),
        prefix: str = "",
        timeout: float | None = None,
    ) -> None:
        require("mcp", "mcp", "MCPTools")
        if bool(url) == bool(command) or isinstance(command, str):
            raise ConfigurationError("MCPTools takes either a url, or a command as a list of words")
        self._url = url
        self._command = list(command or ())
        self._headers = headers
        self._env = env
        self._only = only
        self._safe = safe
        self._prefix = prefix
        self._timeout = timeout
        self._tools: list[Tool] = []
        self._client: Client | None = None
        self._release = asyncio.Event()
        self._connecting = asyncio.Lock()
        self._tasks = Tasks()

    def tools(self) -> Sequence[Tool]:
        return self._tools

    async def start(self) -> None:
        await asyncio.to_thread(importlib.import_module, "mcp")
        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT):
                with unlogged():
                    listed = await _list(await self._connected())
        except Exception as error:
            await self.close()
            while isinstance(error, ExceptionGroup):
                error = error.exceptions[0]
            raise ConfigurationError(
                f"cannot list the MCP server's tools: {type(error).__name__}: {error}"
            ) from None
        if missing := {*(self._only or ()), *self._safe} - {one.name for one in listed}:
            await self.close()
            raise ConfigurationError(f"the MCP server has no tool {min(missing)!r}")
        self._tools = [self._wrap(t) for t in listed if self._only is None or t.name in self._only]

    async def close(self) -> None:
        self._drop()
        await self._tasks.join(asyncio.get_running_loop().time() + _CLOSE_TIMEOUT)
        await self._tasks.cancel()

    def _wrap(self, listed: "Listed") -> Tool:
        name = re.sub(r"[^A-Za-z0-9_-]", "_", self._prefix + listed.name)
        return Tool.from_schema(
            re.sub(r"^(?=[\d-])", "_", name)[:64],
            listed.description or "",
            listed.input_schema,
            partial(self._call, listed.name),
            safe=listed.name in self._safe,
            timeout=self._timeout,
        )

    async def _call(self, name: str, arguments: dict[str, Any], context: ToolContext) -> ToolResult:
        from mcp import MCPError
        from mcp.types import INTERNAL_ERROR, INVALID_PARAMS, TextContent

        client = await self._connected()
        meta: Any = {"roomkit/key": context.key}
        try:
            with unlogged():
                result = await client.call_tool(name, arguments, meta=meta)
        except Exception as error:
            if isinstance(error, MCPError) and error.code == INVALID_PARAMS:
                raise ToolError(error.message) from None
            # Other rooms' calls are under way on it, and one tool's fault is not the line's.
            answered = isinstance(error, MCPError) and error.code == INTERNAL_ERROR
            if self._client is client and not answered:
                self._drop()
            raise
        text = "\n".join(
            block.text
            if isinstance(block, TextContent)
            else getattr(getattr(block, "resource", None), "text", f"[{block.type} left out]")
            for block in result.content
        )
        if result.is_error:
            raise ToolError(text or "The tool failed.")
        data = result.structured_content
        return ToolResult(text or ("" if data is None else json.dumps(data)), data)

    def _drop(self) -> None:
        self._client = None
        self._release.set()

    async def _connected(self) -> "Client":
        async with self._connecting:
            if self._client is None:
                ready: asyncio.Future[Client] = asyncio.get_running_loop().create_future()
                self._release = asyncio.Event()
                holder = self._tasks.spawn(self._hold(ready, self._release))
                try:
                    self._client = await ready
                except asyncio.CancelledError:
                    holder.cancel()
                    raise
            return self._client

    async def _hold(self, ready: "asyncio.Future[Client]", release: asyncio.Event) -> None:
        """The SDK wants a connection closed by the task that opened it."""
        try:
            async with AsyncExitStack() as stack:
                stack.enter_context(unlogged())  # hosted servers put the key in the URL
                ready.set_result(await self._open(stack))
                await release.wait()
        except Exception as error:
            if ready.done():
                raise
            ready.set_exception(error)
        finally:
            if self._release is release:
                self._client = None

    async def _open(self, stack: AsyncExitStack) -> "Client":
        import httpx2
        from mcp import Client, StdioServerParameters
        from mcp.client.streamable_http import streamable_http_client

        if self._url is None:
            program, *words = self._command
            server = StdioServerParameters(command=program, args=words, env=self._env)
            return await stack.enter_async_context(Client(server))
        timeout = httpx2.Timeout(_CONNECT_TIMEOUT, read=None)
        local = is_loopback(urlsplit(self._url).hostname)
        http = httpx2.AsyncClient(headers=self._headers, timeout=timeout, trust_env=not local)
        await stack.enter_async_context(http)
        transport = streamable_http_client(self._url, http_client=http)
        return await stack.enter_async_context(Client(transport))


async def _list(client: "Client") -> "list[Listed]":
    pages = [await client.list_tools()]
    while cursor := pages[-1].next_cursor:
        pages.append(await client.list_tools(cursor=cursor))
    return [listed for page in pages for listed in page.tools]
