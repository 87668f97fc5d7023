"""RoomKit over HTTP and WebSocket, and the `roomkit` command."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from roomkit.errors import MissingExtra

if TYPE_CHECKING:
    from roomkit_rest.app import create_app

__all__ = ["create_app"]


def require_extra(feature: str, *modules: str) -> None:
    if not all(map(find_spec, ("starlette", *modules))):
        raise MissingExtra("rest", feature)


def __getattr__(name: str) -> Any:
    if name != "create_app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("roomkit_rest.create_app")
    from roomkit_rest.app import create_app

    return create_app
