"""SVOX Pico: a small, quick and plain voice that needs no model file."""

import threading
from typing import Any

from roomkit.errors import InvalidInput
from roomkit.providers._local import require
from roomkit.providers._local_tts import LocalTTS

__all__ = ["PicoTTS"]

_VOICES = ("en-US", "en-GB", "de-DE", "es-ES", "fr-FR", "it-IT")
# Pico obeys tags in its input, some of which read and write files. It drops curly quotes.
_PLAIN = str.maketrans({"<": " ", ">": " ", "’": "'", "‘": "'", "—": ", "})
_engine = threading.Lock()  # the library does not promise that two threads may use it


def _known(voice: str) -> str:
    wanted = voice.lower().replace("_", "-")
    for name in _VOICES:
        if wanted in (name.lower(), name[:2]):
            return name
    raise InvalidInput(f"Pico's voices are: {', '.join(_VOICES)}")


class PicoTTS(LocalTTS):
    """`voice` is en-US, en-GB, de-DE, es-ES, fr-FR or it-IT."""

    name = "pico"

    def __init__(self, voice: str = "en-US", *, speed: float = 1.0) -> None:
        require("py_nanotts", "pico", "PicoTTS")
        super().__init__(_known(voice), speed)

    def _load(self) -> Any:
        from py_nanotts import NanoTTS

        return NanoTTS()

    def _speak(self, text: str, voice: str | None, model: Any) -> bytes:
        with _engine:
            return bytes(model.speak(text.translate(_PLAIN), _known(voice or "en"), self._speed))
