"""CommonMark with tables and strikethrough, bent so that it drops nothing a reader needs."""

import re
from itertools import pairwise

from markdown_it import MarkdownIt
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

_PAIRED = re.compile(
    "a|b|blockquote|body|center|code|del|div|em|font|h[1-6]|head|html|i|ins|li|ol|p|pre|s|script"
    "|small|span|strike|strong|style|sub|sup|table|tbody|td|tfoot|th|thead|title|tr|u|ul|article"
    "|section|header|footer|main"
)
_ALONE = {"br", "hr", "img", "link", "meta", "!doctype"}
_IMPLIED = {"ul": "li", "ol": "li", "table": "tr td th", "body": "p"}
_TAG = re.compile(r"</?(!--|!?\w+(?=[\s/>]))?")
# What would take long to parse is left as it was written.
_LONGEST = 32_000
_MOST_CELLS = 20_000
_REST_OF_URL = re.compile(r"://[^\s<>\[\]`]*[^\s<>\[\]`*_~.,;:!?)'\"]")


def _bare_url(state: StateInline, silent: bool) -> bool:
    """Underscores and asterisks in a URL are not emphasis."""
    rest = _REST_OF_URL.match(state.src, state.pos, state.posMax)
    if rest and not silent:
        state.pending += rest[0]
    state.pos = rest.end() if rest else state.pos
    return bool(rest)


# Indented text is seldom meant as code, and a line like "[1]: https://…" is meant to be read.
_PARSER = MarkdownIt("commonmark", {"breaks": True, "xhtmlOut": False})
_PARSER.enable(["table", "strikethrough"]).disable(["code", "reference"])
_PARSER.inline.ruler.after("text", "bare_url", _bare_url)
_PARSER.parse("*a*")  # it compiles its rules on first use, which two threads must not both do


def to_html(markdown: str) -> str | None:
    """Not yet safe to show. `None` for what is too large or too deeply nested to be read."""
    if len(markdown) > _LONGEST:
        return markdown if re.match(r"\s*<[!a-zA-Z]", markdown) else None
    rows = markdown.split("\n")
    if len(rows) * max(row.count("|") for row in rows) > _MOST_CELLS:
        return None
    tokens, tags = _PARSER.parse(markdown), _tags_in(markdown)
    if any(token.level >= _PARSER.options["maxNesting"] - 1 for token in tokens):
        return None

    def keep_or_escape(found: re.Match[str]) -> str:
        return found[0] if (found[1] or "").lower() in tags else "&lt;" + found[0][1:]

    for block in tokens:
        if block.type == "list_item_open" and block.info:
            block.attrSet("value", block.info)  # "reply 7" must still find its 7
        for token in (block, *(block.children or ())):
            if token.type in ("html_block", "html_inline"):
                token.content = _TAG.sub(keep_or_escape, token.content)
        _keep_arithmetic(block.children or [])
    return str(_PARSER.renderer.render(tokens, _PARSER.options, {}))


def _tags_in(markdown: str) -> set[str]:
    """Only a tag that is closed is markup: "<your name>" and "the <title> tag" are words."""
    closed = set(filter(_PAIRED.fullmatch, re.findall(r"</(\w+)", markdown.lower())))
    implied = {inner for tag in closed for inner in _IMPLIED.get(tag, "").split()}
    return _ALONE | closed | implied | ({"!--"} if "-->" in markdown else set())


def _keep_arithmetic(tokens: list[Token]) -> None:
    """`2*3*4` is not 234."""
    literal: list[bool] = []
    for before, token in pairwise([Token("text", "", 0), *tokens]):
        if token.type in ("em_open", "strong_open"):
            last = before.content[-1:] if before.type == "text" else ""
            literal.append(last.isascii() and last.isalnum())
            restore = literal[-1]
        else:
            restore = token.type in ("em_close", "strong_close") and literal.pop()
        if restore:
            token.type, token.content = "text", token.markup
