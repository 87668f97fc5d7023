import pytest
import regex
from hypothesis import given, settings
from hypothesis import strategies as st

from roomkit import (
    AudioContent,
    Button,
    ChannelCapabilities,
    CompositeContent,
    LocationContent,
    MediaContent,
    ReactionContent,
    RichContent,
    SystemContent,
    TemplateContent,
    TextContent,
    Transcoder,
    VideoContent,
)
from roomkit.core.text import measure, split, truncate
from roomkit.testing import FakeTransport
from tests.support import room_with

PHOTO = MediaContent(url="https://x.example/a.png", mime_type="image/png", caption="Receipt")
FAMILY = "👩‍👩‍👧"


@pytest.mark.parametrize(
    ("content", "text"),
    [
        (RichContent(text="**Hi**", plain_text="Hello"), "Hello"),
        (RichContent(text="<b>A</b> &amp; **B**, 2 * 3 < 7_a_b"), "A & B, 2 * 3 < 7_a_b"),
        (RichContent(text="See [it](https://x.example)"), "See it (https://x.example)"),
        (
            RichContent(text="Pay", buttons=[Button(text="Here", url="https://x.example")]),
            "Pay\nHere: https://x.example",
        ),
        (PHOTO, "Receipt"),
        (MediaContent(url="u", mime_type="a/b", filename="a.pdf"), "a.pdf"),
        (AudioContent(url="u", mime_type="audio/ogg"), "[Voice message]"),
        (AudioContent(url="u", mime_type="audio/ogg", transcript="Hi"), "Hi"),
        (VideoContent(url="u", mime_type="video/mp4"), "[Video]"),
        (
            LocationContent(latitude=45.5, longitude=-73.6, label="Branch"),
            "[Location] 45.5, -73.6 - Branch",
        ),
        (TemplateContent(template_id="t", fallback=RichContent(text="*Due*")), "Due"),
        (CompositeContent(parts=[TextContent(text="Look"), PHOTO]), "Look\nReceipt"),
        (SystemContent(code="closed", message="We are closed"), "We are closed"),
    ],
)
def test_content_falls_back_to_text(content, text):
    assert Transcoder().transcode(content, ChannelCapabilities()) == TextContent(text=text)


@pytest.mark.parametrize(
    "content", [ReactionContent(target_event_id="e", emoji="👍"), SystemContent(code="started")]
)
def test_what_has_no_words_is_not_sent(content):
    assert Transcoder().transcode(content, ChannelCapabilities()) is None


def test_a_composite_keeps_the_parts_that_the_channel_takes():
    can = ChannelCapabilities(supports_media=True, supported_media_types=["image/*"])
    document = MediaContent(url="u", mime_type="application/pdf", filename="a.pdf")
    fitted = Transcoder().transcode(CompositeContent(parts=[PHOTO, document]), can)
    assert fitted.parts == [PHOTO, TextContent(text="a.pdf")]


@pytest.mark.parametrize(
    ("text", "limit", "unit", "expected"),
    [
        ("abcde", 5, "code_points", "abcde"),
        ("abcdef", 5, "code_points", "abcd…"),
        (f"ab{FAMILY}cd", 6, "code_points", "ab…"),
        ("abce\u0301fg", 5, "code_points", "abc…"),
        ("🇨🇦🇫🇷🇧🇷", 4, "code_points", "🇨🇦…"),
        ("😎😎😎", 5, "utf16", "😎😎…"),
    ],
)
def test_text_is_cut_between_characters(text, limit, unit, expected):
    assert truncate(text, limit, unit) == expected


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    st.lists(st.sampled_from(["a", "word", " ", "\n", FAMILY, "e\u0301", "😎"])).map("".join),
    st.integers(8, 30),
)
def test_split_parts_fit_and_lose_no_character(text, limit):
    def characters(text):
        return [c for c in regex.findall(r"\X", text) if not c.isspace()]

    parts = list(split(text, limit, "utf16"))
    assert all(0 < measure(part, "utf16") <= limit for part in parts)
    assert [c for part in parts for c in characters(part)] == characters(text)


async def test_an_applications_transcoder_is_used_and_then_held_to_the_length(make_kit):
    class Shouting(Transcoder):
        def transcode(self, content, can):
            return TextContent(text=super().transcode(content, can).text.upper())

    sms = FakeTransport("sms", ChannelCapabilities(max_length=5))
    kit = make_kit(sms, transcoder=Shouting())
    await kit.send_event(await room_with(kit, "sms"), "system", PHOTO)
    assert sms.texts == ["RECE…"]
