"""Channels, providers and hooks of the kinds that an application writes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Protocol

from roomkit import Channel, HookResult, RateLimit
from roomkit.ai import RoomTools

if TYPE_CHECKING:
    from decimal import Context as OnlyForTypeCheckers


class Engine(ABC):
    @abstractmethod
    def run(self): ...


class Steam(Engine):
    def __init__(self, *, api_key: str, pressure: int = 1, model: str | Path = "small"):
        if api_key.startswith("bad"):
            raise ValueError(f"the key {api_key!r} is refused")
        self.api_key, self.pressure, self.model = api_key, pressure, model

    def run(self): ...


class Chain(Engine):
    def __init__(self, *engines: Engine, tries: int = 1):
        self.engines, self.tries = engines, tries

    def run(self): ...


class Greeter(Protocol):
    def greet(self): ...


class Polite:
    def greet(self): ...


@dataclass
class Tuning:
    gain: float = 1.0
    backup: Engine | None = None


class Machine(Channel):
    def __init__(
        self,
        channel_id: str,
        engine: Engine | None = None,
        *,
        spares: Sequence[Engine] = (),
        tools: Sequence[Callable[..., object]] = (),
        tuning: Tuning | None = None,
        greeter: Greeter | None = None,
        limit: RateLimit | None = None,
        mode: Literal["fast", "slow"] = "fast",
        label: str | None = None,
        script: Path | None = None,
        log_folder: str | None = None,
        context: "OnlyForTypeCheckers | None" = None,
    ):
        super().__init__(channel_id)
        self.__dict__.update(locals())


class BigMachine(Machine):
    def __init__(self, channel_id: str, *, size: int, **options):
        super().__init__(channel_id, **options)
        self.size = size


def make_steam(pressure: int) -> Engine:
    return Steam(api_key="from a factory", pressure=pressure)


READY = Steam(api_key="made in code")


async def book_table() -> str:
    """Book a table."""
    return "booked"


ROOM_TOOLS = RoomTools(actions=["observe"])


def register(kit):
    @kit.hook("before_broadcast")
    async def no_cards(event, context):
        return HookResult.block("card") if "4111" in event.content.text else HookResult.allow()
