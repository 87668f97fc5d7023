"""Piper's neural voices. The library is under the GPL, which is why it has an extra of its own."""

from pathlib import Path
from typing import Any

from roomkit.errors import ConfigurationError, InvalidInput
from roomkit.providers._local import find_file, require
from roomkit.providers._local_tts import LocalTTS
from roomkit.voice.audio import AudioFormat

__all__ = ["PiperTTS"]


class PiperTTS(LocalTTS):
    """`model` is a voice's .onnx file, with its .onnx.json beside it, or their folder.

    `voice` picks one of a model's several speakers, by name or number.
    """

    name = "piper"

    def __init__(self, model: str | Path, *, voice: str | None = None, speed: float = 1.0) -> None:
        require("piper", "piper", "PiperTTS")
        self._path = find_file(Path(model).expanduser(), "*.onnx")
        if not Path(f"{self._path}.json").is_file():
            raise ConfigurationError(f"the voice's settings are missing: {self._path}.json")
        super().__init__(voice, speed)

    def _load(self) -> Any:
        from piper import PiperVoice

        model = PiperVoice.load(self._path)
        self.format = AudioFormat(model.config.sample_rate)
        return model

    def _speak(self, text: str, voice: str | None, model: Any) -> bytes:
        from piper import SynthesisConfig

        config = model.config
        numbers = {str(number): number for number in range(config.num_speakers)}
        speakers = {None: None, **numbers, **config.speaker_id_map}
        if voice not in speakers:
            raise InvalidInput(f"this Piper model has no speaker {voice!r}")
        options = SynthesisConfig(speakers[voice], config.length_scale / self._speed)
        plain = text.replace("[[", " ").replace("]]", " ")  # these would enclose raw phonemes
        return b"".join(chunk.audio_int16_bytes for chunk in model.synthesize(plain, options))
