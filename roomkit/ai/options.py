"""Settings of an AI channel."""

from pydantic import ConfigDict, Field

from roomkit.models.base import Record, Text


class AIOptions(Record):
    """All spans are in seconds."""

    #: For instructions, tools and history together, as estimated from their length.
    max_context_tokens: int = Field(32_000, ge=100)
    #: Answer a private message only to its audience and author. If not, as the binding allows.
    answer_privately: bool = True
    #: Tell the model that it may say nothing.
    allow_silence: bool = False
    #: Give one answer to the messages that one channel sends before the answer has begun.
    merge_bursts: bool = True
    #: How long a channel must have been quiet before the model is asked.
    burst_wait: float = Field(0.0, ge=0)
    #: After so many rounds of tool calls in one turn, the model must answer in words.
    max_tool_rounds: int = Field(5, ge=1, le=100)
    #: For a tool with no timeout of its own, and for the knowledge callback.
    tool_timeout: float = Field(30.0, gt=0)
    #: How much of a tool's result the model is given.
    max_result_chars: int = Field(8000, ge=100)


class RoomSettings(Record):
    """What a binding's metadata may override. `tools` narrows the channel's tools to these."""

    model_config = ConfigDict(extra="ignore")

    system_prompt: Text | None = None
    temperature: float | None = Field(None, ge=0, le=2)
    max_tokens: int | None = Field(None, ge=1)
    max_context_events: int = Field(50, ge=1, le=1000)
    tools: frozenset[str] | None = None
