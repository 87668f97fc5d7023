"""Errors as an agent reads them: the code, the cause, and what to do next."""

from mcp import types
from mcp.shared.exceptions import MCPError

from roomkit.errors import RoomKitError
from roomkit.runtime.log import Log

_log = Log("roomkit.mcp")
_NEXT = {
    "invalid_input": "Correct it and call again.",
    "limit_exceeded": "Send less, or send it in parts.",
    "room_not_found": "Call list_rooms for the rooms that you can use.",
    "room_exists": "Use that room, or leave room_id out.",
    "room_closed": "It cannot be reopened: call create_room for a new one.",
    "invalid_transition": "Call get_room for its status.",
    "channel_not_found": "Call list_channels for those that you can use.",
    "channel_not_attached": "Call get_room for its channels, or attach_channel to add this one.",
    "already_attached": "To change it, call mute_channel or set_channel_visibility.",
    "conversation_taken": "Use their open room (see list_rooms), or close it first.",
    "participant_not_found": "Call list_participants for their ids.",
    "identity_not_found": "Call list_participants for the candidates.",
    "task_not_found": "Call list_tasks for their ids.",
    "not_allowed": "Repeating this will not help: ask the operator for more access.",
}


def explained(error: Exception) -> str:
    if not isinstance(error, RoomKitError):
        _log.error("mcp_request_failed", error)
        return "internal_error: the server failed. Read the room before you repeat a change."
    usual = "Call again shortly, with the same idempotency_key." if error.retryable else ""
    cause = str(error).encode(errors="replace").decode()[:1000]
    stop = "" if cause.endswith("?") else "."
    return f"{error.code}: {cause}{stop} {_NEXT.get(error.code, usual)}".rstrip()


def protocol_error(error: Exception) -> MCPError:
    """For resources and subscriptions, which have no error result of their own."""
    theirs = isinstance(error, RoomKitError) and not error.retryable
    return MCPError(types.INVALID_PARAMS if theirs else types.INTERNAL_ERROR, explained(error))
