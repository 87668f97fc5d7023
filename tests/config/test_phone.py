import re
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs" / "voice" / "phone.md"


def test_the_manuals_phone_line_loads(load, monkeypatch):
    for name in ("TWILIO_ACCOUNT_SID", "TWILIO_AUTH_TOKEN", "DEEPGRAM_API_KEY"):
        monkeypatch.setenv(name, "not-a-real-secret")
    (text,) = re.findall(r"```toml\n(.*?)```", MANUAL.read_text(), re.S)
    (channel,) = load(text).kit.channels
    assert (channel.provider_name, channel.backend.limits.max_calls) == ("twilio", 20)
