"""From a stream's frame to messages."""

import json
from collections.abc import Callable, Iterable
from urllib.parse import urlsplit

from roomkit.channels.programs import read_message
from roomkit.channels.provider import Incoming, Unreadable, fault
from roomkit.errors import ConfigurationError
from roomkit.media._wire import is_loopback

#: Gives what a frame says: a message, several, or `None` for one that is not a message.
Parser = Callable[[str], Incoming | Iterable[Incoming] | None]


def read_frame(frame: str, parse: Parser | None) -> list[Incoming | Unreadable]:
    """A frame that cannot be read must not end the connection: it would only come again."""
    found: list[Incoming | Unreadable] = []
    try:
        if parse:
            said = parse(frame) or ()
            for message in [said] if isinstance(said, Incoming) else said:
                found.append(Incoming.model_validate(message))
            return found
        data = json.loads(frame)
    except Exception as error:
        return [*found, Unreadable(reason=fault(error))]
    for item in data if isinstance(data, list) else [data]:
        try:
            found.append(read_message(item))
        except Exception as error:
            found.append(Unreadable(reason=fault(error)))
    return found


def is_local(url: str, *schemes: str) -> bool:
    """Whether to leave proxies out. Raises `ConfigurationError` for a URL of another kind."""
    try:
        parts = urlsplit(url)
        valid = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ConfigurationError(f"a source's url must be like {schemes[-1]}://host/path")
    return is_loopback(parts.hostname)
