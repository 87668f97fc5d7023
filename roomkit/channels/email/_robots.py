"""Telling mail that a program sent, or that is not its sender's, from a person's."""

import re
from collections.abc import Sequence
from email.message import Message
from typing import Any

from roomkit.channels.email._headers import mailboxes, message_ids
from roomkit.channels.email.mime import Part, parameter

_RETURNED = ("message/", "text/rfc822-headers", "text/plain")
_SEARCHED = 100_000


def held_as(head: Message, sender: str | None) -> str | None:
    """Why the mail is not to be answered: `bounce`, `automatic` or `unverified`."""

    def word(name: str) -> str:
        return re.split(r"[\s;(]", head.get(name, "").lower())[0]

    is_report = head.get_content_type() == "multipart/report"
    if (
        (is_report and (parameter(head, "report-type") or "").lower().endswith("delivery-status"))
        or "x-failed-recipients" in head
        or re.search(r"(^|<)mailer-daemon(@|>|$|\s)", sender or head.get("from", ""), re.I)
    ):
        return "bounce"
    # The first is the receiving server's. A sender who forges one can only hold their own mail.
    failed = re.search(r";\s*dmarc\s*=\s*fail\b", head.get("authentication-results", ""), re.I)
    if failed or sender is None or len(head.get_all("from", ())) > 1:
        return "unverified"
    if (
        is_report
        or word("auto-submitted") not in ("", "no")
        or word("precedence") in ("auto_reply", "bulk", "junk")
        or word("return-path") == "<>"
        or any(word(name) not in ("", "no") for name in ("x-autoreply", "x-autorespond"))
    ):
        return "automatic"
    return None


def bounce_of(head: Message, parts: Sequence[Part]) -> dict[str, Any]:
    """What a bounce says of the mail that it returns. A warning of delay has not `failed`."""
    texts = (part.data[:_SEARCHED] for part in parts[:10] if part.kind.startswith(_RETURNED))
    text = re.sub(r"\r?\n[ \t]+", " ", b"\n".join(texts).decode(errors="replace"))

    def fields(names: str) -> list[str]:
        return re.findall(rf"(?im)^(?:{names}):[ \t]*(?:rfc822;|utf-8;)?([^\r\n]{{1,1000}})", text)

    named = [head.get("x-failed-recipients", ""), *fields("(?:final|original)-recipient|to")[:10]]
    status = re.search(r"(?<![\d.])[45]\.\d{1,3}\.\d{1,3}(?!\.?\d)", " ".join(fields("status")))
    if actions := [action.strip().lower() for action in fields("action")]:
        failed = any(action.startswith("failed") for action in actions)
    else:
        failed = "x-failed-recipients" in head or bool(re.search(r"\b55\d[ -]|#5\.\d\.\d", text))
    ids = " ".join([*fields("message-id")[:5], head.get("in-reply-to", "")])
    return {
        "failed": failed,
        "status": status and status[0],
        "recipients": list(dict.fromkeys(a for line in named for _, a in mailboxes(line)[:10])),
        "message_ids": list(dict.fromkeys(message_ids(ids)))[:10],
    }
