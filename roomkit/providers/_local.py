"""What the speech engines that run in this process have in common."""

import asyncio
import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from roomkit.errors import ConfigurationError, DeliveryFailed, MissingExtra, RoomKitError

_T = TypeVar("_T")
_UNSPEAKABLE = re.compile("[\0-\x1f\x7f\ud800-\udfff]")
_SENTENCE_END = re.compile(r"(?<=[^\W\d_]{4}[.!?]) |(?<=[。！？])")
_LONGEST_PIECE = 300


def require(module: str, extra: str, feature: str) -> None:
    """Checks without importing, which is slow, and so is left to the model's thread."""
    if find_spec(module) is None:
        raise MissingExtra(extra, feature)
    for switch in ("ORT_DISABLE_TELEMETRY", "HF_HUB_DISABLE_TELEMETRY"):
        os.environ.setdefault(switch, "1")


def find_file(model: Path, *patterns: str) -> Path:
    """`model` itself if it is a file; else the first match in that folder."""
    if model.is_file():
        return model
    if not model.is_dir():
        raise ConfigurationError(f"there is no model at {model}")
    for pattern in patterns:
        if found := sorted(model.glob(pattern)):
            return found[0]
    raise ConfigurationError(f"{model} has no file like {patterns[-1]}")


def pieces(text: str) -> list[str]:
    """Short runs of `text`, so that audio starts soon and a cancelled reply wastes little."""
    found = []
    for sentence in _SENTENCE_END.split(" ".join(_UNSPEAKABLE.sub(" ", text).split())):
        while len(sentence) > _LONGEST_PIECE:
            cut = sentence.rfind(" ", 1, _LONGEST_PIECE) + 1 or _LONGEST_PIECE
            found.append(sentence[:cut])
            sentence = sentence[cut:]
        found.append(sentence)
    return [piece for piece in found if any(map(str.isalnum, piece))]


class LocalModel:
    """A model that is loaded once, on first use, and run in threads of its own.

    Work that is cancelled while it waits for a thread is never done.
    """

    def __init__(self, name: str, load: Callable[[], Any], workers: int = 1) -> None:
        if workers < 1:
            raise ConfigurationError("workers must be 1 or more")
        self._name, self._load = name, load
        self._threads = ThreadPoolExecutor(workers, f"roomkit-{name}")
        self._loading = threading.Lock()
        self._model: Any = None

    async def start(self) -> None:
        await self.run(lambda model: None)

    def close(self) -> None:
        self._model = None

    async def run(self, work: Callable[[Any], _T]) -> _T:
        return await asyncio.wrap_future(self._threads.submit(self._do, work))

    def get(self) -> Any:
        """It blocks while the model loads."""
        with self._loading:
            if (model := self._model) is None:
                try:
                    model = self._model = self._load()
                except RoomKitError:
                    raise
                except Exception as error:
                    problem = f"the {self._name} model could not be loaded: {error}"
                    raise ConfigurationError(problem) from error
            return model

    def _do(self, work: Callable[[Any], _T]) -> _T:
        model = self.get()
        try:
            return work(model)
        except RoomKitError:
            raise
        except Exception as error:  # its text might quote what was said
            problem = f"{self._name} raised {type(error).__name__}"
            raise DeliveryFailed("engine_error", problem) from error
