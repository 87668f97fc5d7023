"""Audio that a room sends to a call ready-made."""

import base64

import pytest

from roomkit.models import AudioContent
from roomkit.testing import eventually
from roomkit.testing.speech import tone
from roomkit.voice.audio import AudioFormat, AudioFrame, to_wav
from tests.voice.support import staged


@pytest.mark.parametrize("format", [AudioFormat(), AudioFormat(8000), AudioFormat(16000, 2)])
async def test_a_file_that_stops_in_mid_sample_is_played_in_whole_samples(make_kit, clock, format):
    stage = await staged(make_kit, clock, [], [])
    await stage.kit.detach_channel(stage.room, "ai")
    data = base64.b64encode(to_wav(AudioFrame(tone(200, format), format))[:-1]).decode()
    content = AudioContent(url=f"data:audio/wav;base64,{data}", mime_type="audio/wav")
    await stage.kit.send_event(stage.room, "sms", content)
    await eventually(lambda: stage.caller.finished)
    [played] = stage.caller.audio.values()
    assert len(played) % 2 == 0
    assert len(played) == pytest.approx(len(tone(200)), abs=160)  # the resampler has a tail
