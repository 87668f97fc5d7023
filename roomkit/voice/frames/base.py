"""Frames. A frame's type says whether it jumps queues and whether it survives an interruption."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum


class Direction(Enum):
    DOWNSTREAM = "downstream"
    UPSTREAM = "upstream"


DOWNSTREAM, UPSTREAM = Direction.DOWNSTREAM, Direction.UPSTREAM


class Frame:
    """Data: it keeps its order, and an interruption drops it unless it is `uninterruptible`."""

    uninterruptible = False

    def survives(self) -> bool:
        """Asked at each interruption. Override it to decide frame by frame."""
        return self.uninterruptible


class SystemFrame(Frame):
    """It never waits in a queue."""

    uninterruptible = True


class Lifecycle(Frame):
    """The runtime passes these on itself, so no processor can swallow one."""

    uninterruptible = True


class Start(Lifecycle):
    """Reaches every processor before any other frame."""


class End(Lifecycle):
    """Follows all queued data, and then stops the pipeline."""


class Cancel(Lifecycle):
    """Stops the pipeline at once. Queued data is dropped."""


class Heartbeat(Lifecycle):
    """Travels through every queue, to show that each still moves."""


@dataclass(eq=False)
class Interruption(Lifecycle):
    """Jumps queues, and drops the data that is queued or being handled on its way."""

    reason: str = "barge_in"


@dataclass(eq=False)
class ErrorFrame(SystemFrame):
    """Sent upstream for a processor that raised. A `fatal` one cancels the pipeline."""

    processor: str
    error: Exception
    fatal: bool = False


@dataclass(eq=False)
class Metrics(SystemFrame):
    processor: str
    values: Mapping[str, float]


@dataclass(eq=False)
class Stuck(SystemFrame):
    """The runner's report of the processor that holds up the heartbeat."""

    processor: str


class Idle(SystemFrame):
    """The runner's report that nothing has happened for its `idle_timeout`."""
