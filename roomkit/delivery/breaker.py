"""A channel's circuit breaker. Pure: time is passed in."""

from enum import StrEnum, auto

from roomkit.delivery.options import BreakerPolicy


class BreakerState(StrEnum):
    CLOSED = auto()
    OPEN = auto()
    HALF_OPEN = auto()


class Breaker:
    def __init__(self, policy: BreakerPolicy) -> None:
        self._policy = policy
        self._recipients: set[str] = set()
        self.state = BreakerState.CLOSED
        self.failures = 0
        #: When the next probe is allowed, unless closed.
        self.probe_at = 0.0

    def would_allow(self, now: float) -> bool:
        return self.state is BreakerState.CLOSED or now >= self.probe_at

    def allow(self, now: float) -> bool:
        """Whether an attempt may begin. A probe that never reports is replaced after a cooldown."""
        if self.state is BreakerState.CLOSED:
            return True
        if now < self.probe_at:
            return False
        self.state, self.probe_at = BreakerState.HALF_OPEN, now + self._policy.cooldown_seconds
        return True

    def answered(self) -> bool:
        """The provider took a message, or refused it for good. Returns whether that closed it."""
        was, self.state, self.failures = self.state, BreakerState.CLOSED, 0
        self._recipients.clear()
        return was is not BreakerState.CLOSED

    def failed(self, recipient: str, now: float) -> bool:
        """Count a retryable failure. Returns whether that opened a closed breaker."""
        self.failures += 1
        if len(self._recipients) < self._policy.recipients:
            self._recipients.add(recipient)
        was = self.state
        if was is BreakerState.HALF_OPEN or (
            was is BreakerState.CLOSED
            and self.failures >= self._policy.failures
            and len(self._recipients) >= self._policy.recipients
        ):
            self.state, self.probe_at = BreakerState.OPEN, now + self._policy.cooldown_seconds
        return was is BreakerState.CLOSED and self.state is BreakerState.OPEN
