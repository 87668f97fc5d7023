from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from roomkit import (
    Button,
    ChannelCapabilities,
    CompositeContent,
    MediaContent,
    RichContent,
    TextContent,
)
from roomkit.core.markup import render, to_wire
from roomkit.core.transcoding import as_markdown, fit

SOUP = st.lists(
    st.sampled_from(
        [
            *("*", "**", "_", "`", "```", "~~", "\n", "\n\n", " ", "# ", "> ", "- ", "1. ", "|"),
            *("a", "é", "&", "<", ">", "<b>", "</b>", "</i>", "<pre>", "<li>", "<td>", "<![", "["),
            *("](https://x.example/?a&b)", '<a href="javascript:x">', "<script>", "<!--", "&#1;"),
        ]
    ),
    max_size=30,
).map("".join)
QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@pytest.mark.parametrize(
    ("dialect", "expected"),
    [
        ("plain", "Hi\n\na & b c, d (https://x.example)\ne<f"),
        ("whatsapp", "*Hi*\n\n*a & _b_* ~c~, d (https://x.example)\n`e<f`"),
        (
            "telegram_html",
            '<b>Hi</b>\n\n<b>a &amp; <i>b</i></b> <s>c</s>, <a href="https://x.example">d</a>\n'
            "<code>e&lt;f</code>",
        ),
        (
            "teams",
            "<b>Hi</b><br><br><b>a &amp; <i>b</i></b> <s>c</s>, "
            '<a href="https://x.example">d</a><br><code>e&lt;f</code>',
        ),
    ],
)
def test_each_dialect_has_its_own_marks(dialect, expected):
    assert render("# Hi\n**a & _b_** ~~c~~, [d](https://x.example)\n`e<f`", dialect) == expected


@pytest.mark.parametrize(
    "text",
    [
        "2*3*4 and 2**3**4",
        "Dear <your name>, a < b",
        "if x<b then stop",
        "https://x.example/_a_/*b*/c?d=1&copy=2",
        "3. three\n7. seven",
        "- a\n  - b",
        "[1]: https://x.example",
        "snake_case_name",
        "Put it in the <title> or a <div>, and then",
        "<!-- never closed",
        pytest.param("> " * 30 + "deep", id="nested past the parser's depth"),
        pytest.param("**a** " * 6000 + "b", id="too long to parse"),
    ],
)
def test_what_only_looks_like_markup_is_kept(text):
    assert render(text, "plain") == text


def test_tables_and_code_stay_readable():
    text = "|a|b|\n|-|-|\n|1|2|\n\n```\nif a:\n    *b*\n```"
    assert render(text, "plain") == "a | b\n1 | 2\n\nif a:\n    *b*"


def test_html_keeps_its_look_and_loses_what_could_run():
    text = '<p style="color:red;position:fixed" onclick="x"><a href="javascript:x">a</a></p>'
    page = render(f"{text}<script>x</script>\n\n**b**", "html")
    assert '<p style="color:red">' in page
    assert "<strong>b</strong>" in page
    assert not [word for word in ("script", "onclick") if word in page]


@pytest.mark.parametrize("dialect", ["telegram_html", "teams", "html"])
def test_plain_text_is_escaped_and_never_rendered(dialect):
    assert to_wire(TextContent(text="**a** <b>&"), dialect) == "**a** &lt;b&gt;&amp;"


@pytest.mark.parametrize("text", ["Hello, world.", "<!-- nothing else -->"])
def test_a_reply_with_nothing_to_render_stays_text(text):
    content = TextContent(text=text)
    assert as_markdown(content) is content


@QUICK
@given(SOUP)
def test_any_input_gives_well_formed_markup_of_known_tags(text):
    page = ElementTree.fromstring(f"<b>{render(text, 'telegram_html')}</b>")
    for element in page.iter():
        assert element.tag in ("a", "b", "i", "s", "u", "code", "pre", "blockquote")
        assert element.get("href", "https://").startswith("https://")


@QUICK
@given(SOUP, st.integers(20, 60), st.booleans())
def test_rich_parts_fit_once_rendered_and_the_last_has_the_buttons(text, limit, splits):
    can = ChannelCapabilities(max_length=limit, split_long_text=splits, markup="whatsapp")
    parts = fit(RichContent(text=text * 3, buttons=[Button(text="Go")]), can)
    assert all(len(render(part.text, "whatsapp")) <= limit for part in parts)
    assert [len(part.buttons) for part in parts] == [0] * (len(parts) - 1) + [1]


def test_code_that_is_split_is_code_in_every_part():
    can = ChannelCapabilities(max_length=40, split_long_text=True, markup="telegram_html")
    parts = fit(RichContent(text="```\n" + "  a = *b*\n" * 8 + "```"), can)
    pages = [render(part.text, "telegram_html") for part in parts]
    assert len(pages) > 1
    assert all(page.startswith("<pre>  a") and page.endswith("</pre>") for page in pages)
    assert "".join(pages).count("*b*") == 8


def test_a_composite_is_split_and_a_long_caption_follows_its_file():
    can = ChannelCapabilities(max_length=100, max_caption_length=3, split_composites=True)
    photo, hi = MediaContent(url="u", mime_type="image/png"), TextContent(text="hi")
    content = CompositeContent(parts=[hi, photo.model_copy(update={"caption": "long"})])
    assert fit(content, can) == [hi, photo, TextContent(text="long")]
