"""Fitting text to a length without cutting a character that people see as one. Pure."""

from collections.abc import Iterator

ELLIPSIS = "…"


def measure(text: str, unit: str) -> int:
    if unit == "utf16" and not text.isascii():
        return len(text.encode("utf-16-le")) // 2
    return len(text)


def truncate(text: str, limit: int, unit: str) -> str:
    if measure(text, unit) <= limit:
        return text
    return text[: _fitting(text, limit - 1, unit)].rstrip() + ELLIPSIS


def split(text: str, limit: int, unit: str, *, indented: bool = False) -> Iterator[str]:
    """Parts that each fit, broken at a line or a space where one is near the end."""
    while measure(text[: limit + 1], unit) > limit:
        end = _fitting(text, limit, unit) or max(1, limit // 2)  # a "character" longer than a part
        gaps = (text.rfind(gap, end // 2, end + 1) for gap in "\n ")
        end = next((gap for gap in gaps if gap > 0), end)
        if part := text[:end].rstrip():
            yield part
        text = text[end:].lstrip("\n" if indented else " \n")
    if text:
        yield text


def split_markdown(text: str, limit: int, unit: str) -> list[str]:
    """Like `split`. A block of code that is cut is closed, and opened again in the next part."""
    if "```" not in text or limit < 20:
        return list(split(text, limit, unit))
    parts, in_code = [], False
    for part in split(text, limit - 8, unit, indented=True):
        opening = "```\n" if in_code else ""
        in_code ^= sum(line.lstrip().startswith("```") for line in part.split("\n")) % 2 == 1
        parts.append(opening + part + ("\n```" if in_code else ""))
    return parts


def _fitting(text: str, limit: int, unit: str) -> int:
    """How many code points make the longest run of whole graphemes within `limit`."""
    import regex  # only long texts need it, and it is slow to import

    end = used = 0
    for grapheme in regex.finditer(r"\X", text):
        used += measure(grapheme[0], unit)
        if used > limit:
            break
        end = grapheme.end()
    return end
