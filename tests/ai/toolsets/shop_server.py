"""An MCP server for the tests. As a script, it serves stdio."""

import asyncio
import os

from mcp import MCPError
from mcp.server import MCPServer
from mcp.server.mcpserver import Context
from mcp.server.mcpserver.exceptions import ToolError
from mcp.types import INTERNAL_ERROR
from pydantic import BaseModel


class Stock(BaseModel):
    count: int


def make_server():
    server = MCPServer("shop", log_level="CRITICAL")

    @server.tool(name="stock.check")
    async def stock(item: str) -> Stock:
        """Count an item."""
        if item != "tea":
            raise ToolError("We do not sell that.")
        return Stock(count=3)

    @server.tool()
    async def key(context: Context) -> str:
        return context.request_context.meta["roomkit/key"]

    released = asyncio.Event()

    @server.tool()
    async def wait() -> str:
        await released.wait()
        return "released"

    @server.tool()
    async def release() -> None:
        released.set()

    @server.tool()
    async def trip() -> str:
        raise MCPError(INTERNAL_ERROR, "it broke")

    @server.tool()
    async def quit() -> str:
        os._exit(1)

    return server


if __name__ == "__main__":
    make_server().run()
