"""Bytes to text, whatever the charset is called. Nothing here raises."""

import codecs
import re
from contextlib import suppress
from email.errors import HeaderParseError
from email.header import decode_header

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Mail programs name the narrow charset and write its superset.
_WIDER = {
    "big5": "big5hkscs",
    "euc_kr": "cp949",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "iso2022_jp": "iso2022_jp_ext",
    "shift_jis": "cp932",
}
_SAYS_NOTHING = {"", "ascii", "us-ascii", "ansi_x3.4-1968"}
_NO_CHARSETS = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape"}
_WORD = r"=\?[^?\s]{1,40}\?[bBqQ]\?[ ->@-~]*\?="
_WORDS = re.compile(rf"{_WORD}(?:\s*{_WORD})*")


def decode(data: bytes, charset: str | None = None) -> str:
    """With no usable charset: UTF-8 if it is that, and else Windows-1252."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    with suppress(LookupError, ValueError):
        if codec := marked or _codec(charset or ""):
            return data.decode(codec, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def decode_words(header: str) -> str:
    """A header's text, with its encoded words read. A broken one stays as it is."""

    def read(run: re.Match[str]) -> str:
        try:
            pieces = decode_header(run[0])
        except HeaderParseError:
            return run[0]
        return "".join(p if isinstance(p, str) else decode(p, charset) for p, charset in pieces)

    return _WORDS.sub(read, header)


def _codec(charset: str) -> str | None:
    import webencodings

    label = charset.partition("*")[0].strip(" \"'").lower().removeprefix("unicode-1-1-")
    if label in _SAYS_NOTHING:
        return None
    known = webencodings.lookup(label)
    if known and known.name != "replacement":
        name: str = known.codec_info.name
    else:
        name = codecs.lookup(re.sub(r"^(x-)?(windows|cp|ibm)-?", "cp", label)).name
    return None if name in _NO_CHARSETS else _WIDER.get(name, name)
