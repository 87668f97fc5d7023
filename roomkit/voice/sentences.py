"""From a stream of Markdown to sentences that can be said. Pure."""

import html
import re

_LONGEST = 300
#: After these, a full stop never ends a sentence.
_TITLES = frozenset(
    "mr mrs ms mx dr prof st mt sr jr vs e.g i.e cf approx mme mlle sra dra hr fr".split()  # noqa: SIM905
)
#: After these, it does if a capital follows.
_SHORTENED = re.compile(
    r"(?:\w\.)+\w|etc|inc|ltd|co|corp|no|nr|ave|rd|blvd|apt|dept|ext|tel|min|sec|ft|lb|oz|fig"
    r"|jan|feb|mar|apr|jun|jul|aug|sept?|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun|\d{1,2}"
)
_STOP = re.compile(r"[.!?…؟।]+[\"'”’»)\]*_`]*(?=\s)|[。！？]+[」』”）]*|\n")
_LAST_WORD = re.compile(r"[\w.]*$")
_FENCE = re.compile(r"\s*(```|~~~)")
_OPEN_LINK = re.compile(r"\[[^\]]*$")
_MARKDOWN = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^[\s|:*_=-]+$", ""),  # rules, and the line under a table's head
        (r"^\s*(?:(?:#{1,6}|[-+*•]|\[[ xX]\])\s+|>\s*)+", ""),
        (r"!?\[([^\]]*)\]\((?:[^()]|\([^()]*\))*\)", r"\1"),
        (r"<(https?://[^>\s]+|[^>\s@]+@[^>\s]+)>", r"\1"),
        (r"</?[a-zA-Z][a-zA-Z0-9]*(?:\s+[\w-]+=[^<>]*)?\s*/?>", " "),
        (r"^\s*\||\|\s*$", ""),
        (r"\s*\|\s*", ", "),
        (r"(?<=\d)\*(?=\d)", " * "),
        (r"`+|~~|\*+(?=[^\s*])|(?<=[^\s*])\*+|(?<!\w)_+(?=\w)|(?<=[^\s_])_+(?!\w)", ""),
        (r"\\(?=[^\w\s])|[\U0001F000-\U0001FAFF\u2600-\u27BF\uFE0F]", ""),
    )
]


def speakable(markdown: str) -> str:
    """One line without its marks, link targets and emoji. Empty if that leaves no word."""
    for pattern, replacement in _MARKDOWN:
        markdown = pattern.sub(replacement, markdown)
    text = " ".join(html.unescape(markdown).split())
    return text if any(character.isalnum() for character in text) else ""


def split(text: str, min_chars: int = 0) -> list[str]:
    splitter = SentenceSplitter(min_chars)
    return splitter.feed(text) + splitter.flush()


class SentenceSplitter:
    """How the text is cut into pieces makes no difference. Blocks of code are left out.

    A sentence of fewer than `min_chars` waits for the next. One that runs on is cut at a comma.
    """

    def __init__(self, min_chars: int = 0) -> None:
        self._min_chars = min_chars
        self._text = self._short = ""
        self._in_code = False

    def feed(self, piece: str) -> list[str]:
        text, at, found = self._text + piece, 0, []
        while end := self._boundary(text[at : at + _LONGEST + 1]):
            found += self._take(text[at : at + end])
            at += end
        self._text = text[at:]
        return found

    def flush(self) -> list[str]:
        found = self._take(self._text)
        found += [self._short] if self._short else []
        self._text = self._short = ""
        return found

    def _take(self, raw: str) -> list[str]:
        if _FENCE.match(raw) and raw.count("```") < 2:
            self._in_code = not self._in_code
            return []
        if self._in_code or not (text := speakable(raw)):
            return []
        text = f"{self._short} {text}".lstrip()
        self._short = text if len(text) < self._min_chars else ""
        return [] if self._short else [text]

    def _boundary(self, text: str) -> int:
        for stop in _STOP.finditer(text):
            before, after = text[: stop.start()], text[stop.end() :].lstrip(" \t")
            if stop[0] == "\n":
                return stop.end()
            if self._in_code or _OPEN_LINK.search(before):
                continue
            if stop[0][0] in "。！？" and not after:
                continue  # its closing quote may be yet to come
            if stop[0][0] not in ".…" or _ends_sentence(before, stop[0], after):
                return stop.end()
        if len(text) <= _LONGEST:
            return 0
        return (text.rfind(", ", _LONGEST // 3) + 1) or max(text.rfind(" "), 0) or _LONGEST


def _ends_sentence(before: str, stop: str, after: str) -> bool:
    last = _LAST_WORD.search(before[-24:])
    word = last[0] if last else ""
    is_initial = len(word) == 1 and word.isupper()
    if word.lower() in _TITLES or is_initial or before.strip().isdigit():
        return False
    if stop.startswith(("..", "…")) or _SHORTENED.fullmatch(word.lower()):
        return after[:1].isupper()
    return True
