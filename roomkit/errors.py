"""The one exception tree. Each class has a `code` that programs may rely on."""

__all__ = [
    "AlreadyAttached",
    "ChannelError",
    "ChannelExists",
    "ChannelNotAttached",
    "ChannelNotFound",
    "ConfigurationError",
    "Conflict",
    "ConversationTaken",
    "DeliveryFailed",
    "DeliveryNotFound",
    "EventNotFound",
    "IdentityNotFound",
    "InvalidInput",
    "InvalidSignature",
    "InvalidTransition",
    "KeyNotFound",
    "KitClosed",
    "LimitExceeded",
    "MissingExtra",
    "NotAllowed",
    "NotFound",
    "ParticipantNotFound",
    "ProcessTimeout",
    "RateLimited",
    "RoomClosed",
    "RoomExists",
    "RoomKitError",
    "RoomNotFound",
    "SchemaMismatch",
    "StoreUnavailable",
    "StreamAbandoned",
    "TaskNotFound",
    "Unavailable",
]


class RoomKitError(Exception):
    """Root of every error that RoomKit raises. `retryable` says whether to try again."""

    code = "roomkit_error"
    retryable = False

    def __reduce__(self) -> tuple[object, ...]:
        # For pickle and copy: the usual way would pass the message to each subclass's `__init__`.
        return _rebuilt, (type(self), self.args), self.__dict__


def _rebuilt(kind: type[RoomKitError], args: tuple[object, ...]) -> RoomKitError:
    error = kind.__new__(kind)
    error.args = args
    return error


class InvalidInput(RoomKitError, ValueError):
    code = "invalid_input"


class LimitExceeded(InvalidInput):
    """The input is past one of the `Limits`; `limit` is that setting's name."""

    code = "limit_exceeded"

    def __init__(self, limit: str, maximum: int, what: str) -> None:
        super().__init__(f"{what} is past the limit {limit} ({maximum})")
        self.limit = limit
        self.maximum = maximum


class NotFound(RoomKitError, LookupError):
    """There is no such thing, or it belongs to another organization: the two look alike."""

    code = "not_found"
    _noun = "item"

    def __init__(self, name: str) -> None:
        super().__init__(f"no {self._noun} {name!r}")


class RoomNotFound(NotFound):
    code = "room_not_found"
    _noun = "room"


class ChannelNotFound(NotFound):
    code = "channel_not_found"
    _noun = "registered channel"


class ChannelNotAttached(NotFound):
    code = "channel_not_attached"
    _noun = "attached channel"


class EventNotFound(NotFound):
    code = "event_not_found"
    _noun = "event"


class ParticipantNotFound(NotFound):
    code = "participant_not_found"
    _noun = "participant"


class TaskNotFound(NotFound):
    code = "task_not_found"
    _noun = "task"


class IdentityNotFound(NotFound):
    code = "identity_not_found"
    _noun = "identity"


class KeyNotFound(NotFound):
    code = "key_not_found"
    _noun = "API key"


class DeliveryNotFound(NotFound):
    code = "delivery_not_found"
    _noun = "delivery of"


class Conflict(RoomKitError):
    """The request is well formed, but does not fit the state that things are in."""

    code = "conflict"


class RoomExists(Conflict):
    code = "room_exists"


class RoomClosed(Conflict):
    code = "room_closed"


class InvalidTransition(Conflict):
    code = "invalid_transition"


class ChannelExists(Conflict):
    code = "channel_exists"


class AlreadyAttached(Conflict):
    code = "already_attached"


class ConversationTaken(Conflict):
    """The recipient already has an open room on this channel."""

    code = "conversation_taken"


class NotAllowed(RoomKitError):
    code = "not_allowed"


class InvalidSignature(NotAllowed):
    code = "invalid_signature"


class ChannelError(RoomKitError):
    """A channel or router raised, or returned something that the framework cannot use."""

    code = "channel_error"


class StreamAbandoned(RoomKitError):
    """Raised by the stream in `deliver_stream`: stop at once, and send no more of it."""

    code = "stream_abandoned"


class Unavailable(RoomKitError):
    """A passing condition. Repeat the call, with the same idempotency key."""

    code = "unavailable"
    retryable = True


class StoreUnavailable(Unavailable):
    code = "store_unavailable"


class ProcessTimeout(Unavailable):
    code = "process_timeout"


class KitClosed(Unavailable):
    code = "kit_closed"


class RateLimited(RoomKitError):
    code = "rate_limited"
    retryable = True

    def __init__(self, retry_after: float) -> None:
        super().__init__(f"the rate limit is used up: try again in {retry_after:.1f} seconds")
        self.retry_after = retry_after


class ConfigurationError(RoomKitError):
    code = "configuration_error"


class SchemaMismatch(ConfigurationError):
    code = "schema_mismatch"


class MissingExtra(ConfigurationError, ImportError):
    code = "missing_extra"

    def __init__(self, extra: str, feature: str) -> None:
        super().__init__(
            f"{feature} needs the {extra!r} extra. In a RoomKit checkout: pip install '.[{extra}]'"
        )


class DeliveryFailed(RoomKitError):
    """Raised by a channel or provider to classify a failure; the lane decides what follows.

    `retry_after` is the least number of seconds to wait. `message` is stored and shown to
    operators, so keep secrets out of it.
    """

    def __init__(
        self, code: str, message: str, *, retryable: bool = False, retry_after: float | None = None
    ) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
        self.retryable = retryable
        self.retry_after = retry_after
