"""Recognition, synthesis and speaker embeddings from sherpa-onnx models, each in its folder."""

import inspect
from collections.abc import AsyncGenerator, AsyncIterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from roomkit.errors import ConfigurationError, InvalidInput
from roomkit.providers._local import LocalModel, find_file, require
from roomkit.providers._local_tts import LocalTTS
from roomkit.voice.audio import AudioFormat, AudioFrame, Resampler, SpeakerEmbedder, convert
from roomkit.voice.audio.samples import Samples, from_floats, to_floats
from roomkit.voice.speech import STTProvider, TranscriptionResult

__all__ = ["SherpaEmbedder", "SherpaSTT", "SherpaTTS"]

_INPUT = AudioFormat(16000)
_STEP_MS = 100
_TAIL_MS = 800  # a streaming model looks ahead, and holds back its last words without this
_SHORTEST_MS = 100
_SHORTEST_VOICE_MS = 400
#: How published models name the file for a parameter, where that is not by the parameter's name.
_FILE_NAMES = {
    "model": "",
    "paraformer": "",
    "preprocessor": "preprocess",
    "encoder": "encode",
    "uncached_decoder": "uncached_decode",
    "cached_decoder": "cached_decode",
}


def _file_for(parameter: str, folder: Path) -> str:
    if parameter == "tokens":
        return str(find_file(folder, "*tokens.txt"))
    stem = _FILE_NAMES.get(parameter, parameter)
    # Quantizing a decoder costs accuracy and saves little, so there the plain file comes first.
    quick = () if parameter == "decoder" else (f"{stem}*int8.onnx",)
    plain = (
        f"{stem}.onnx",
        f"{stem}*[!8].onnx",
        f"{stem}*.ort",
        f"*{stem}*.onnx" if stem else "*.onnx",
    )
    return str(find_file(folder, *quick, *plain))


def _folder(model: str | Path) -> Path:
    folder = Path(model).expanduser()
    if not folder.is_dir():
        raise ConfigurationError(f"there is no model folder at {folder}")
    return folder


class SherpaSTT(STTProvider):
    """`kind` names the architecture as the library's `from_` methods do, such as "moonshine".

    Set `streaming` for a streaming model. `options` go to that method, and may name files.
    """

    name = "sherpa"

    def __init__(
        self,
        model: str | Path,
        *,
        kind: str = "transducer",
        streaming: bool = False,
        threads: int = 1,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        require("sherpa_onnx", "sherpa", "SherpaSTT")
        self.supports_streaming = streaming
        settings = {"num_threads": threads, **(options or {})}
        self._model = LocalModel(self.name, partial(self._load, _folder(model), kind, settings))

    async def start(self) -> None:
        await self._model.start()

    async def close(self) -> None:
        self._model.close()

    async def transcribe(self, audio: AudioFrame) -> TranscriptionResult:
        def whole(model: Any) -> str:
            stream, data = model.create_stream(), convert(audio, _INPUT).data
            if self.supports_streaming:
                return _advance(stream, data, model, last=True)
            stream.accept_waveform(_INPUT.sample_rate, to_floats(data))
            model.decode_stream(stream)
            return str(stream.result.text).strip()

        too_short = audio.duration_ms < _SHORTEST_MS  # for the models' convolutions
        return TranscriptionResult("" if too_short else await self._model.run(whole))

    async def transcribe_stream(
        self, audio: AsyncIterable[AudioFrame]
    ) -> AsyncGenerator[TranscriptionResult, None]:
        if not self.supports_streaming:
            async for result in super().transcribe_stream(audio):
                yield result
            return
        stream = await self._model.run(lambda model: model.create_stream())
        resampler, data, shown = None, b"", ""
        async for frame in audio:
            resampler = resampler or Resampler(frame.format, _INPUT)
            data += resampler.process(frame.data)
            if len(data) >= _INPUT.size(_STEP_MS):
                text, data = await self._model.run(partial(_advance, stream, data)), b""
                if text != shown:
                    shown = text
                    yield TranscriptionResult(text, is_final=False)
        yield TranscriptionResult(await self._model.run(partial(_advance, stream, data, last=True)))

    def _load(self, folder: Path, kind: str, settings: dict[str, Any]) -> Any:
        import sherpa_onnx

        streaming = self.supports_streaming
        family = sherpa_onnx.OnlineRecognizer if streaming else sherpa_onnx.OfflineRecognizer
        if (make := getattr(family, f"from_{kind}", None)) is None:
            kinds = (name[5:] for name in dir(family) if name.startswith("from_"))
            raise ConfigurationError(f"kind must be one of: {', '.join(kinds)}")
        files = {
            name: str(folder) if name == "model_dir" else _file_for(name, folder)
            for name, parameter in inspect.signature(make).parameters.items()
            if parameter.default is parameter.empty and name not in settings
        }
        return make(**files, **settings)


def _advance(stream: Any, data: bytes, model: Any, *, last: bool = False) -> str:
    padding = bytes(_INPUT.size(_TAIL_MS) if last else 0)
    stream.accept_waveform(_INPUT.sample_rate, to_floats(data + padding))
    if last:
        stream.input_finished()
    while model.is_ready(stream):
        model.decode_stream(stream)
    return str(model.get_result(stream)).strip()


class SherpaTTS(LocalTTS):
    """A VITS model or, if the folder has voices.bin, a Kokoro one. `voice` is a speaker number.

    Words are looked up in the folder's lexicon. With `language`, such as "en-us", eSpeak pronounces
    them instead, which needs the `piper` extra.
    """

    name = "sherpa"

    def __init__(
        self,
        model: str | Path,
        *,
        voice: str | None = None,
        language: str | None = None,
        speed: float = 1.0,
        threads: int = 1,
    ) -> None:
        require("sherpa_onnx", "sherpa", "SherpaTTS")
        self._folder, self._threads = _folder(model), threads
        self._files = {name: _file_for(name, self._folder) for name in ("model", "tokens")}
        self._language = language and language.lower().replace("_", "-")
        if language:
            require("piper", "piper", "SherpaTTS with a language")
        elif lexicons := sorted(self._folder.glob("lexicon*.txt")):
            self._files["lexicon"] = ",".join(map(str, lexicons))
        super().__init__(voice, speed)

    def _load(self) -> Any:
        import sherpa_onnx as sherpa

        config = sherpa.OfflineTtsModelConfig(num_threads=self._threads)
        if (voices := self._folder / "voices.bin").is_file():
            config.kokoro = sherpa.OfflineTtsKokoroModelConfig(voices=str(voices), **self._files)
        else:
            config.vits = sherpa.OfflineTtsVitsModelConfig(**self._files)
        if not (whole := sherpa.OfflineTtsConfig(config)).validate():
            raise ConfigurationError(f"{self._folder} is not a whole sherpa-onnx voice")
        model = sherpa.OfflineTts(whole)
        self.format = AudioFormat(model.sample_rate)
        return model

    def _speak(self, text: str, voice: str | None, model: Any) -> bytes:
        from sherpa_onnx import GenerationConfig

        speakers = max(model.num_speakers, 1)
        if voice and not (voice.isdecimal() and int(voice) < speakers):
            raise InvalidInput(f"this model's speakers are numbered 0 to {speakers - 1}")
        config = GenerationConfig()
        config.sid, config.speed = int(voice or 0), self._speed
        if self._language:
            config.phoneme_codepoints = _phonemes(text, self._language)
        data = from_floats(model.generate(text, config).samples)
        if not data and not self._language and "lexicon" not in self._files:
            raise ConfigurationError(f"{self._folder} has no lexicon, so it needs a `language`")
        return data


def _phonemes(text: str, language: str) -> list[list[int]]:
    from piper import PhonemeType, PiperConfig, PiperVoice

    # Through a voice with no model, for the lock that Piper keeps around eSpeak's global state.
    reader = PiperVoice(None, PiperConfig(0, 1, 0, language, {}, PhonemeType.ESPEAK))
    sentences = reader.phonemize(text.replace("[[", " "))
    return [[ord(sign) for sign in "".join(sentence)] for sentence in sentences if sentence]


class SherpaEmbedder(SpeakerEmbedder):
    """A WeSpeaker, 3D-Speaker or NeMo speaker model, for `SpeakerDiarizer`."""

    def __init__(self, model: str | Path) -> None:
        require("sherpa_onnx", "sherpa", "SherpaEmbedder")
        self._path = find_file(Path(model).expanduser(), "*.onnx")
        self._model = LocalModel("speaker", self._load)

    async def start(self) -> None:
        await self._model.start()

    async def close(self) -> None:
        self._model.close()

    def embed(self, utterance: AudioFrame) -> Samples | None:
        import numpy as np

        if utterance.duration_ms < _SHORTEST_VOICE_MS:
            return None
        model = self._model.get()
        stream = model.create_stream()
        stream.accept_waveform(_INPUT.sample_rate, to_floats(convert(utterance, _INPUT).data))
        stream.input_finished()
        return np.array(model.compute(stream)) if model.is_ready(stream) else None

    def _load(self) -> Any:
        import sherpa_onnx

        config = sherpa_onnx.SpeakerEmbeddingExtractorConfig(str(self._path))
        return sherpa_onnx.SpeakerEmbeddingExtractor(config)
