from roomkit.voice.audio import AudioFormat, AudioFrame, to_wav
from tests.providers.speech.calls import failure, only, use
from tests.providers.speech.sarvam_wire import SarvamVoice
from tests.providers.speech.vendors import spoken


@only(SarvamVoice)
async def test_neither_a_wav_header_nor_mp3_is_played(vendor, make):
    vendor.encode = lambda text: to_wav(AudioFrame(spoken(text), AudioFormat(24000)))
    assert await use(provider := make(), "Hello there. Again.") == "Hello there. Again."
    vendor.content_type = "audio/mpeg"
    assert "MP3" in (await failure(use(provider, "Hello."))).message
