from roomkit.testing import FakeTransport
from roomkit.voice.audio import AudioPipelineConfig, ConsentMode, FileRecorder
from roomkit.voice.speech import TTSProvider


class Speaking(FakeTransport):
    def __init__(self, channel_id: str, tts: TTSProvider, pipeline: AudioPipelineConfig) -> None:
        super().__init__(channel_id)
        self.tts, self.pipeline = tts, pipeline


def test_engines_and_stages_are_built_from_the_file(load, monkeypatch):
    monkeypatch.setenv("ROOMKIT_RECORDING_KEY", "A" * 43 + "=")
    [channel] = load("""
        [channels.voice]
        type = "tests.config.test_speech:Speaking"
        tts = { type = "fallback", providers = [{ type = "pico", voice = "fr" }], timeout = 2 }

        [channels.voice.pipeline]
        vad = { type = "silero" }
        vad_config = { silence_threshold_ms = 700 }
        denoiser = { type = "webrtc", level = 2 }
        dtmf = { type = "goertzel" }
        dtmf_redaction = { keep_last = 4 }
        diarization = { type = "speakers" }
        postprocessors = [{ type = "normalize" }]
        recorder = { type = "file", folder = "calls" }
        recording = { consent = "all_party", retention_days = 90 }
        debug_taps = { output_dir = "taps" }
    """).kit.channels
    pipeline = channel.pipeline
    assert isinstance(pipeline.recorder, FileRecorder)
    assert pipeline.recording.consent is ConsentMode.ALL_PARTY
    assert (pipeline.vad_config.silence_threshold_ms, channel.tts.name) == (700, "fallback")
