"""From HTML to what chat services take. Only marks that are written here reach the result."""

import html
import re
from dataclasses import dataclass, field
from html.parser import HTMLParser
from urllib.parse import unquote

HIDDEN = ("head", "script", "style", "title")
SCHEMES = ("http", "https", "mailto", "tel")
# Stand for a blank line, a new line and a space that stays, until their neighbours are known.
_GAP, _LINE, _SPACE = "\x00", "\x01", "\x02"
_BREAKS = re.compile("[\x00\x01][\x00\x01 ]*")
_CONTROLS = dict.fromkeys(range(3))
_DEEPEST = 50
_SAME = {"strong": "b", "em": "i", "del": "s", "strike": "s", "ins": "u", "th": "td"}
_HEADINGS = ("h1", "h2", "h3", "h4", "h5", "h6")
_BLOCKS = ("p", "table", "ul", "ol", "article", "section", "header", "footer", "main")
_WHATSAPP = {"b": "*", "i": "_", "s": "~", "code": "`"}


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str | None] = field(default_factory=dict)
    pieces: list[str] = field(default_factory=list)
    count: int = 0


def write(page: str, dialect: str) -> str:
    writer = _Writer(dialect)
    writer.feed(page)
    writer.close()
    while len(writer.open) > 1:
        writer.end()
    text = _settled("".join(writer.open[0].pieces)).replace(_SPACE, " ")
    return text.replace("\n", "<br>") if dialect == "teams" else text


def _settled(text: str, gap: str = "\n\n") -> str:
    text = _BREAKS.sub(lambda run: _GAP if _GAP in run[0] else _LINE, text.strip("\x00\x01 "))
    text = text.replace(f" {_GAP}", _GAP).replace(f" {_LINE}", _LINE)
    return text.replace(_GAP, gap).replace(_LINE, "\n")


class _Writer(HTMLParser):
    def __init__(self, dialect: str) -> None:
        super().__init__()
        self.open = [_Element("")]
        self._dialect = dialect
        self._tagged = dialect in ("telegram_html", "teams")

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = _SAME.get(tag, tag), dict(attrs)
        if tag in ("li", "p", "td", "tr") and self.open[-1].tag == tag:
            self.end()
        if tag in ("br", "hr"):
            self.open[-1].pieces.append(_LINE if tag == "br" else f"{_GAP}---{_GAP}")
        elif tag == "img":
            label = self._text(given.get("alt") or "")
            self.open[-1].pieces.append(self._link(label, given.get("src")))
        elif tag not in ("meta", "link") and len(self.open) < _DEEPEST:
            self.open.append(_Element(tag, given))

    def handle_endtag(self, tag: str) -> None:
        tag = _SAME.get(tag, tag)
        if self._within(tag):
            while self.end() != tag:
                pass

    def handle_data(self, data: str) -> None:
        text = self._text(data)
        if self._within("pre"):
            text = text.replace(" ", _SPACE)
        else:
            text = re.sub(r"[ \t\r\n]+", " ", text)
        self.open[-1].pieces.append(text)

    def end(self) -> str:
        element = self.open.pop()
        self.open[-1].pieces.append(self._written(element, "".join(element.pieces)))
        return element.tag

    def _within(self, *tags: str) -> bool:
        return any(element.tag in tags for element in self.open)

    def _text(self, text: str) -> str:
        text = text.translate(_CONTROLS)
        return html.escape(text, quote=False) if self._tagged else text

    def _written(self, element: _Element, inner: str) -> str:
        tag = element.tag
        if tag in HIDDEN:
            return ""
        if self._within("pre", "code"):
            return inner
        if tag in ("b", "i", "s", "u", "code"):
            return self._marked(tag, inner)
        if tag == "a":
            return self._link(inner, element.attributes.get("href"))
        if tag in _HEADINGS:
            return _GAP + self._marked("b", inner) + _GAP
        if tag in ("pre", "blockquote"):
            return _GAP + self._set_off(tag, _settled(inner).strip("\n")) + _GAP
        if tag == "li":
            body = _settled(inner, "\n").replace("\n", "\n" + _SPACE * 2)
            return f"{_LINE}{self._bullet(element)} {body}{_LINE}"
        if tag == "td":
            row = self.open[-1]
            row.count += 1
            return ("| " if row.count > 1 else "") + _settled(inner) + " "
        if tag == "tr":
            return _LINE + re.sub(" +", " ", inner) + _LINE
        if tag == "div":
            return _LINE + inner + _LINE
        return _GAP + inner + _GAP if tag in _BLOCKS else inner

    def _marked(self, tag: str, inner: str) -> str:
        if not inner.strip() or self._within(tag, *(_HEADINGS if tag == "b" else ())):
            return inner
        if self._tagged:
            return f"<{tag}>{inner}</{tag}>"
        mark = _WHATSAPP.get(tag, "") if self._dialect == "whatsapp" else ""
        # WhatsApp's marks must touch their words, and end with the line.
        return re.sub("[^\x00\x01 ](?:[^\x00\x01]*[^\x00\x01 ])?", rf"{mark}\g<0>{mark}", inner)

    def _link(self, label: str, url: str | None) -> str:
        url = (url or "").translate(_CONTROLS).strip()
        scheme, colon, rest = url.partition(":")
        if not colon or scheme.lower() not in SCHEMES or self._within("a"):
            return label
        if self._tagged and scheme.lower().startswith("http"):
            return f'<a href="{html.escape(url)}">{label or self._text(url)}</a>'
        shown = self._text(url if rest.startswith("//") else rest)
        return shown if label.strip() in ("", shown, unquote(shown)) else f"{label} ({shown})"

    def _set_off(self, tag: str, text: str) -> str:
        if self._tagged:
            return text if self._within(tag) or not text else f"<{tag}>{text}</{tag}>"
        if tag == "blockquote":
            return "\n".join(f"> {line}".rstrip() for line in text.split("\n"))
        return f"```{text}```" if self._dialect == "whatsapp" else text

    def _bullet(self, item: _Element) -> str:
        parent = self.open[-1]
        if parent.tag != "ol":
            return "-"
        given = item.attributes.get("value") or ""
        parent.count = int(given) if re.fullmatch("[0-9]{1,9}", given) else parent.count + 1
        return f"{parent.count}."
