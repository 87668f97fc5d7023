"""CommonMark with tables and strikethrough, bent so that it drops nothing a reader needs."""

import re
from itertools import pairwise

from markdown_it import MarkdownIt
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

_TAGS = (
    "a|b|blockquote|body|br|center|code|del|div|em|font|h[1-6]|head|hr|html|i|img|ins|li|link|meta"
    "|ol|p|pre|s|script|small|span|strike|strong|style|sub|sup|table|tbody|td|tfoot|th|thead|title"
    "|tr|u|ul|article|section|header|footer|main"
)
# "<your name>" is a word in brackets, and not a tag to be dropped.
_NOT_A_TAG = re.compile(rf"<(?!/?(?:{_TAGS})[\s/>]|!--|!doctype)", re.IGNORECASE)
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


def to_html(markdown: str) -> str:
    """Not yet safe to show."""
    tokens = _PARSER.parse(markdown)
    for block in tokens:
        if block.type == "list_item_open" and block.info:
            block.attrSet("value", block.info)  # "reply 7" must still find its 7
        for token in (block, *(block.children or ())):
            if token.type in ("html_block", "html_inline"):
                token.content = _NOT_A_TAG.sub("&lt;", token.content)
        _keep_arithmetic(block.children or [])
    return str(_PARSER.renderer.render(tokens, _PARSER.options, {}))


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
