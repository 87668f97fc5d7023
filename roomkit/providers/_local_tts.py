"""The common part of synthesizers that run in this process."""

from abc import abstractmethod
from collections.abc import AsyncGenerator
from functools import partial
from typing import Any

from roomkit.errors import ConfigurationError
from roomkit.providers._local import LocalModel, pieces
from roomkit.voice.audio import AudioFrame
from roomkit.voice.speech import TTSProvider

_CHUNK_MS = 200


class LocalTTS(TTSProvider):
    """Synthesizes a sentence only when the audio before it has been taken."""

    def __init__(self, voice: str | None, speed: float) -> None:
        if not 0.2 <= speed <= 5:
            raise ConfigurationError("speed must be between 0.2 and 5")
        self._voice, self._speed = voice, speed
        self._model = LocalModel(self.name, self._load)

    @abstractmethod
    def _load(self) -> Any:
        """Runs in the model's thread, and sets `format`."""

    @abstractmethod
    def _speak(self, text: str, voice: str | None, model: Any) -> bytes:
        """Runs in the model's thread. Raises `InvalidInput` for a voice that it lacks."""

    async def start(self) -> None:
        # The first synthesis is slow, and shows whether the voice exists.
        await self._model.run(partial(self._speak, "a", self._voice))

    async def close(self) -> None:
        self._model.close()

    async def synthesize_stream(
        self, text: str, voice: str | None = None
    ) -> AsyncGenerator[AudioFrame, None]:
        for piece in pieces(text):
            data = await self._model.run(partial(self._speak, piece, voice or self._voice))
            size = self.format.size(_CHUNK_MS)
            for at in range(0, len(data), size):
                yield AudioFrame(data[at : at + size], self.format)
