"""Speech recognition in this process, by faster-whisper."""

import math
import re
from functools import partial
from pathlib import Path
from typing import Any

from roomkit.errors import ConfigurationError
from roomkit.providers._local import LocalModel, require
from roomkit.voice.audio import AudioFormat, AudioFrame, convert, level_db
from roomkit.voice.audio.samples import to_floats
from roomkit.voice.speech import STTProvider, TranscriptionResult

__all__ = ["WhisperSTT"]

_SILENT_DB = -70  # the model invents words for silence
_SOUND_NOTE = re.compile(r"\[[^\]\d]*\]|♪|^\s*(\([^)\d]*\)|\*[^*\d]*\*)\W*$")


def _words(text: str) -> str:
    """Without the model's notes on sounds, such as [BLANK_AUDIO] or a lone (cough)."""
    text = _SOUND_NOTE.sub("", text)
    return " ".join(text.split()) if any(map(str.isalnum, text)) else ""


class WhisperSTT(STTProvider):
    """`model` is a folder in CTranslate2's format, or a name, which is downloaded once.

    `workers` utterances are transcribed at a time, each on `threads` cores. `prompt` suggests
    spellings. Without `language`, a multilingual model detects it for each utterance.
    """

    name = "whisper"

    def __init__(
        self,
        model: str | Path = "base.en",
        *,
        language: str | None = None,
        prompt: str | None = None,
        device: str = "cpu",
        compute_type: str = "int8",
        beam_size: int = 1,
        threads: int = 2,
        workers: int = 1,
    ) -> None:
        require("faster_whisper", "whisper", "WhisperSTT")
        if beam_size < 1 or threads < 1:
            raise ConfigurationError("beam_size and threads must be 1 or more")
        folder = Path(model).expanduser()
        is_path = isinstance(model, Path) or folder.is_absolute() or model.startswith(".")
        if (is_path or folder.is_dir()) and not (folder / "model.bin").is_file():
            raise ConfigurationError(f"there is no Whisper model (model.bin) in {folder}")
        self._language = re.split("[-_]", language)[0].lower() if language else None
        self._options = {"initial_prompt": prompt, "beam_size": beam_size}
        where = {"device": device, "compute_type": compute_type, "cpu_threads": threads}
        source = str(folder) if is_path else str(model)
        load = partial(self._load, source, **where, num_workers=workers)
        self._model = LocalModel(self.name, load, workers)

    async def start(self) -> None:
        await self._model.start()

    async def close(self) -> None:
        self._model.close()

    async def transcribe(self, audio: AudioFrame) -> TranscriptionResult:
        return await self._model.run(partial(self._transcribe, audio))

    def _load(self, source: str, **options: Any) -> Any:
        from faster_whisper import WhisperModel

        model = WhisperModel(source, **options)
        if self._language and self._language not in model.supported_languages:
            raise ConfigurationError(f"this Whisper model does not know {self._language!r}")
        return model

    def _transcribe(self, audio: AudioFrame, model: Any) -> TranscriptionResult:
        if level_db(audio) < _SILENT_DB:
            return TranscriptionResult("")
        found, info = model.transcribe(
            to_floats(convert(audio, AudioFormat(16000)).data),
            language=self._language,
            temperature=0,  # no second tries: a caller is waiting
            without_timestamps=True,
            condition_on_previous_text=False,
            **self._options,
        )
        segments = list(found)
        if not (text := _words("".join(segment.text for segment in segments))):
            return TranscriptionResult("")
        confidence = math.exp(sum(segment.avg_logprob for segment in segments) / len(segments))
        return TranscriptionResult(text, True, confidence, info.language)
