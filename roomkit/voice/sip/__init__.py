"""Calls from a SIP trunk or a PBX. It needs the `sip` extra."""

from importlib.util import find_spec

from roomkit.errors import MissingExtra

if not all(map(find_spec, ("aiosipua", "aiortp", "G722"))):
    raise MissingExtra("sip", "roomkit.voice.sip")

from roomkit.voice.sip.backend import SIPBackend
from roomkit.voice.sip.offers import SIPLimits

__all__ = ["SIPBackend", "SIPLimits"]
