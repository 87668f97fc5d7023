"""Structured logging through the standard library, which the host application configures."""

import logging
import traceback
from functools import cached_property
from typing import Any


class Log:
    """A structlog logger with processors of its own, so that no global setting is read or set.

    Each record's fields are in its message, as logfmt, and in its `roomkit` attribute.
    """

    def __init__(self, name: str) -> None:
        self._stdlib = logging.getLogger(name)

    @cached_property
    def _logger(self) -> Any:
        import structlog  # slow to import, and many programs never log

        logfmt = structlog.processors.LogfmtRenderer(key_order=["event"], bool_as_flag=False)

        def render(logger: Any, method: str, fields: Any) -> Any:
            error = fields.pop("exc_info", None)
            extra = {"roomkit": dict(fields)}
            return (logfmt(logger, method, fields),), {"extra": extra, "exc_info": error}

        return structlog.stdlib.BoundLogger(self._stdlib, [render], {})

    @property
    def informs(self) -> bool:
        return self._stdlib.isEnabledFor(logging.INFO)

    def debug(self, event: str, **fields: Any) -> None:
        if self._stdlib.isEnabledFor(logging.DEBUG):
            self._logger.debug(event, **fields)

    def info(self, event: str, **fields: Any) -> None:
        if self.informs:
            self._logger.info(event, **fields)

    def warning(self, event: str, **fields: Any) -> None:
        self._logger.warning(event, **fields)

    def error(self, event: str, error: BaseException | None = None, /, **fields: Any) -> None:
        """An exception's text may quote a message, so only DEBUG gets more than type and place."""
        if error is not None:
            fields["error"] = type(error).__name__
            for frame in traceback.extract_tb(error.__traceback__)[-1:]:
                fields["raised_at"] = f"{frame.filename}:{frame.lineno}"
            if self._stdlib.isEnabledFor(logging.DEBUG):
                fields["exc_info"] = error
        self._logger.error(event, **fields)
