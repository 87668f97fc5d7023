"""How a delivery is paced and retried, and how it turned out."""

from pydantic import Field

from roomkit.models.base import NO_DATA, Items, Moment, RawData, Record, Text
from roomkit.models.enums import DeliveryStatus


class RateLimit(Record):
    """A token bucket. `burst` defaults to one second's worth of sends, and at least one."""

    max_per_second: float | None = Field(None, gt=0)
    max_per_minute: float | None = Field(None, gt=0)
    burst: int | None = Field(None, ge=1, le=1_000_000)


class RetryPolicy(Record):
    """Exponential backoff. `retryable_errors`, if set, narrows retries to those codes."""

    max_retries: int = Field(8, ge=0)
    base_delay_seconds: float = Field(1.0, ge=0)
    exponential_base: float = Field(2.0, ge=1)
    max_delay_seconds: float = Field(300.0, ge=0, le=31_536_000)
    retryable_errors: Items[Text] | None = None


class DeliveryError(Record):
    code: Text
    message: Text
    retryable: bool = False


class DeliveryResult(Record):
    """Where one event stands with one channel. `retry_after` is the next attempt's time."""

    room_id: str
    event_id: str
    channel_id: str
    status: DeliveryStatus
    attempts: int = 0
    provider_message_id: str | None = None
    error: DeliveryError | None = None
    retry_after: Moment | None = None


class DeliveryReceipt(Record):
    """A provider's later word on a message that it took."""

    provider_message_id: Text
    status: DeliveryStatus
    error: DeliveryError | None = None
    raw_payload: RawData = NO_DATA
