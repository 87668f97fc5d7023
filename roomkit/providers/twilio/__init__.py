"""Twilio. Needs the `twilio` extra."""

from roomkit.providers.twilio.rcs import TwilioRCS
from roomkit.providers.twilio.sms import TwilioSMS

__all__ = ["TwilioRCS", "TwilioSMS"]
