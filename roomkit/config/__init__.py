"""From `roomkit.toml`, or a `module:attribute`, to a `RoomKit`."""

from roomkit.config.loading import Config, load
from roomkit.config.problems import InvalidConfiguration, Problem
from roomkit.config.sections import ServerOptions

__all__ = ["Config", "InvalidConfiguration", "Problem", "ServerOptions", "load"]
