"""Rooms for AI agents, over the Model Context Protocol."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from roomkit import RoomKit
from roomkit.core.keys import Grant
from roomkit.errors import MissingExtra
from roomkit.models.base import validated

if TYPE_CHECKING:
    from mcp.server import MCPServer

__all__ = ["create_server"]


def create_server(
    kit: RoomKit,
    *,
    organization_id: str | None = None,
    channel_id: str | None = None,
    read_only: bool = False,
) -> "MCPServer":
    """A server for one organization (`None`: the rooms that have none). It asks for no key.

    With `channel_id`, it speaks only as that channel and reads only what that may see. `run()`
    starts and closes the kit.
    """
    _require_sdk()
    from roomkit_mcp.server import RoomServer  # the SDK takes seconds to import

    for what, name in (("organization_id", organization_id), ("channel_id", channel_id)):
        if name is not None:
            kit.limits.check_id(what, name)
    scopes = ["read"] if read_only else ["read", "write"]
    grant = validated(Grant, organization_id=organization_id, channel_id=channel_id, scopes=scopes)
    return RoomServer(kit, lambda request: grant)


def _require_sdk() -> None:
    if find_spec("mcp") is None:
        raise MissingExtra("mcp", "The MCP server")
