import pytest


@pytest.mark.parametrize("vendor", ["openai", "gemini"])
def test_a_realtime_channel_is_built_from_the_file(load, vendor):
    [channel] = load(f"""
        [channels.voice]
        type = "realtime_voice"
        provider = {{ type = "{vendor}", model = "a-model", api_key = "key" }}
        tools = [{{ type = "voice" }}]
        options = {{ greet = true, reconnect_delays = [0, 1] }}
    """).kit.channels
    assert channel.info()["provider"] == vendor
