"""Whether and when a failed attempt is repeated. Pure."""

import math

from roomkit.errors import DeliveryFailed
from roomkit.models import RetryPolicy

_LONGEST_RETRY_AFTER = 86_400.0


def retry_delay(
    policy: RetryPolicy, failure: DeliveryFailed, attempts: int, chance: float
) -> float | None:
    """Seconds until the next attempt after `attempts` have failed, or `None` to give up.

    `chance`, from 0 to 1, takes up to a fifth off the backoff, so that lanes which failed together
    do not return together. A provider's `retry_after` is a floor, whatever the policy's cap.
    """
    if not failure.retryable or attempts > policy.max_retries:
        return None
    if policy.retryable_errors is not None and failure.code not in policy.retryable_errors:
        return None
    try:
        backoff = policy.base_delay_seconds * policy.exponential_base ** (attempts - 1)
    except OverflowError:
        backoff = math.inf
    backoff = min(backoff, policy.max_delay_seconds) * (1 - chance / 5)
    asked = failure.retry_after
    if not isinstance(asked, int | float) or math.isnan(asked):
        return backoff
    return max(backoff, min(asked, _LONGEST_RETRY_AFTER))
