"""Match keys: what two spellings of one address share. Never send to a match key. Pure."""

import re
import unicodedata
from functools import lru_cache
from typing import Any

from roomkit.core.stamping import digest
from roomkit.errors import InvalidInput

PHONE_TYPES = frozenset(
    {"sms", "mms", "rcs", "whatsapp", "whatsapp_personal", "voice", "realtime_voice"}
)
_SCHEME = re.compile(r"(?:tel|sms|rcs|whatsapp):", re.IGNORECASE)
_DIALLED = re.compile(r"\(?\+?[\d\s().\-/\u2010-\u2015\u2212]+")
_LONGEST_SHORT_CODE = 6


def match_key(channel_type: str, address: str, region: str | None = None) -> str:
    """`region` is the country, such as `"CA"`, in which numbers without a country code are read."""
    if channel_type in PHONE_TYPES:
        return phone_key(address, region)
    if channel_type == "email":
        bracketed = re.search(r"<([^<>]+)>\s*$", address)
        return (bracketed[1] if bracketed else address).strip().lower().removeprefix("mailto:")
    return address


def address_key(channel_type: str, address: str, region: str | None = None) -> str:
    """What a person's rooms are found by, on every channel with this kind of address."""
    return digest(match_key(channel_type, address, region))


def check_region(region: str | None) -> str | None:
    if region is None:
        return None
    import phonenumbers

    if region.upper() not in phonenumbers.SUPPORTED_REGIONS:
        raise InvalidInput(f"{region!r} is no region: use a two-letter code such as US")
    return region.upper()


@lru_cache(maxsize=4096)
def phone_key(address: str, region: str | None = None) -> str:
    """E.164, with national variants made one. Short codes, names and scoped ids stay as given."""
    visible = "".join(c for c in address if unicodedata.category(c) != "Cf")
    typed = unicodedata.normalize("NFKC", visible).strip()
    if scheme := _SCHEME.match(typed):
        typed = typed[scheme.end() :]
    if not _DIALLED.fullmatch(typed):
        return address
    digits = "".join(str(int(c)) for c in typed if c.isdecimal())
    if len(digits) <= _LONGEST_SHORT_CODE:
        return typed
    if "+" in typed:
        readings = [_read("+" + digits, None)]
    else:
        readings = [_read(digits, region), _read("+" + digits.removeprefix("00"), None)]
    found = [reading for reading in readings if reading]
    if not found:
        return "+" + digits if "+" in typed else digits
    return max(found, key=lambda reading: reading[0])[1]


def _read(digits: str, region: str | None) -> tuple[bool, str] | None:
    """Whether it is a number in use, and its key. `None` if it cannot be one."""
    import phonenumbers  # slow to import, and many programs have no phones

    try:
        number: Any = phonenumbers.parse(digits, region)
    except phonenumbers.NumberParseException:
        return None
    country, national = number.country_code, phonenumbers.national_significant_number(number)
    if country == 55 and len(national) == 10 and national[2] in "6789":
        national = f"{national[:2]}9{national[2:]}"  # Brazil's ninth digit, for mobiles only
    elif len(national) == 11 and (country, national[0]) in ((54, "9"), (52, "1")):
        national = national[1:]  # Argentina's and Mexico's mobile markers
    key = f"+{country}{national}"
    number = phonenumbers.parse(key)
    if (
        phonenumbers.is_possible_number_with_reason(number)
        != phonenumbers.ValidationResult.IS_POSSIBLE
    ):
        return None
    return phonenumbers.is_valid_number(number), key
