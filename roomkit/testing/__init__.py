"""Fakes and contract suites, for RoomKit's tests and for yours.

The suites need pytest, so each is imported from its own module.
"""

from roomkit.testing.channels import FakeAgent, FakeTransport
from roomkit.testing.clock import ManualClock
from roomkit.testing.waiting import eventually

__all__ = ["FakeAgent", "FakeTransport", "ManualClock", "eventually"]
