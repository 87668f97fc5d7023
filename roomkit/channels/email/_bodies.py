"""A mail's words: HTML made safe, and quoted history taken off."""

import re
from functools import cache
from itertools import groupby
from typing import Any

from roomkit.core import _dialects

_FORWARDED = re.compile(
    r"\s*(fwd?|tr|wg|rv|enc|i|vs|vb|pd|doorst|转发|転送)\s*[:：]", re.IGNORECASE
)
_FORWARD_MARK = re.compile(
    r"forwarded message|message transféré|weitergeleitete nachricht|mensaje reenviado",
    re.IGNORECASE,
)
_WRAPPED = re.compile(r"(?<=<)\n(?=\S+@)|(?<=>)\n(?=[^\n>]{1,20}:$)", re.MULTILINE)
_SEARCHED = 50_000
_SECONDS = 0.5


def sanitised(html: str) -> str:
    """No script, style or form, and no image that a reader's browser would fetch."""
    import nh3

    def only_attached_images(tag: str, name: str, value: str) -> str | None:
        is_cid = value.strip().lower().startswith("cid:")
        return value if is_cid == (name == "src") else None

    return nh3.clean(
        html,
        clean_content_tags=set(_dialects.HIDDEN),
        url_schemes={*_dialects.SCHEMES, "cid"},
        url_relative="deny",
        attribute_filter=only_attached_images,
    ).strip()


def text_of(safe_html: str) -> str:
    return _dialects.write(safe_html, "plain")


def unflowed(text: str, soft_break: str) -> str:
    """Join the lines that `format=flowed` broke, outside quotes."""
    pieces, lines = [], text.split("\n")
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        quoted = line.startswith(">") or following.startswith(">")
        soft = line.endswith(" ") and line != "-- " and following and not quoted
        line = line.removeprefix(" ")
        pieces.append(line[:-1] + soft_break if soft else line + "\n")
    return "".join(pieces)


def without_history(reply: str, subject: str) -> str:
    """What the sender wrote. Where that is in doubt, as between quotes, nothing is taken off."""
    if _FORWARDED.match(subject):
        return reply
    text = _WRAPPED.sub("", reply)
    start, end = _attribution(text) or (len(text), len(text))
    before, after = text[:start], text[end:].split("\n")
    if _FORWARD_MARK.search(before[-200:]):
        return reply
    runs = [quoted for quoted, _ in groupby(_is_quoted(line) for line in after if line.strip())]
    if runs == [True, False] and text[start:end].rstrip().endswith((":", "：")):
        below = "\n".join(line for line in after if not _is_quoted(line))
        return f"{before.strip()}\n\n{below.strip()}".strip()
    if runs[:2] == [True, False]:
        return reply
    lines = before.split("\n")
    while lines and (_is_quoted(lines[-1]) or not lines[-1].strip(" _-\t")):
        lines.pop()
    return "\n".join(lines).strip() or reply


def _is_quoted(line: str) -> bool:
    return line.lstrip().startswith(">")


def _attribution(text: str) -> tuple[int, int] | None:
    """Where the first "On Monday, the advisor wrote:" or block of copied headers is."""
    try:
        for found in _pattern().finditer(text[:_SEARCHED], concurrent=True, timeout=_SECONDS):
            said = found[0].strip()
            # "From: Paris, To: Rome" is not a header, nor "On Monday he wrote:" a quote.
            quotes = text[found.end() : found.end() + 100].lstrip().startswith(">")
            if not _is_quoted(said) and (quotes or "@" in said or said.startswith("-----")):
                return found.start(), found.end()
    except TimeoutError:
        pass
    return None


@cache
def _pattern() -> Any:
    """The library's patterns can backtrack for minutes, so they run where time can be limited."""
    import regex
    from mailparser_reply.constants import MAIL_LANGUAGES
    from mailparser_reply.parser import EmailMessage

    known = EmailMessage("", [name for name in MAIL_LANGUAGES if len(name) == 2]).HEADER_REGEX
    # Its Spanish pattern wants two spaces where mail programs write one.
    return regex.compile(rf"{known.pattern}|^El\s.+\sescribió:$", regex.MULTILINE | regex.I)
