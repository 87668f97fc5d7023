"""A stand-in for a model, for tests and demos. It understands nothing."""

import inspect
import re
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import replace

from roomkit.ai.messages import TextPart, ToolCall
from roomkit.ai.provider import AIContext, AIProvider, AIResponse

__all__ = ["ScriptedProvider"]

Step = str | ToolCall | Sequence[ToolCall] | AIResponse | Exception | None
_WORDS = re.compile(r"\s*\S+\s*")
_KEPT_REQUESTS = 100


class ScriptedProvider(AIProvider):
    """Plays `replies` in order, word by word, over all rooms, and then stays silent.

    A reply is a text, one or several `ToolCall`s, an `AIResponse`, or an exception to raise. Or
    `replies` is a function from the last thing said, or the last tool's result, to a reply.
    `requests` keeps the last 100 `AIContext`s.
    """

    name = "scripted"
    model_name = "scripted"
    supports_streaming = True

    def __init__(self, replies: Sequence[Step] | Callable[[str], Step | Awaitable[Step]]) -> None:
        self._answer = replies if callable(replies) else None
        self._steps: deque[Step] = deque()
        if not callable(replies):
            self._steps.extend([replies] if isinstance(replies, str) else replies)
        self.requests: list[AIContext] = []

    async def generate_stream(self, context: AIContext) -> AsyncIterator[str | AIResponse]:
        self.requests.append(context)
        del self.requests[:-_KEPT_REQUESTS]
        response = _as_response(await self._next(context))
        for word in _WORDS.findall(response.text):
            yield word
        yield replace(response, text="")

    async def _next(self, context: AIContext) -> Step:
        if self._answer is None:
            return self._steps.popleft() if self._steps else None
        last = context.messages[-1]
        said = [part.text for part in last.content if isinstance(part, TextPart)]
        said += [output.text for output in last.tool_outputs]
        step = self._answer(said[-1] if said else "")
        return await step if inspect.isawaitable(step) else step


def _as_response(step: Step) -> AIResponse:
    if isinstance(step, Exception):
        raise step
    if isinstance(step, AIResponse):
        return step
    if step is None or isinstance(step, str):
        return AIResponse(step or "")
    return AIResponse(tool_calls=[step] if isinstance(step, ToolCall) else step)
