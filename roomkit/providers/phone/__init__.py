"""Phone calls over a carrier's media stream. It needs the `voice` extra.

The carriers are in `.twilio`, `.telnyx` and `.plivo`.
"""

from roomkit.providers.phone.backend import PhoneBackend, PhoneLimits
from roomkit.providers.phone.carrier import PhoneCarrier

__all__ = ["PhoneBackend", "PhoneCarrier", "PhoneLimits"]
