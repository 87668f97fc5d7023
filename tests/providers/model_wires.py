"""Each model vendor's wire format, and a loopback server that plays it."""

import asyncio
import json
from dataclasses import dataclass, field

from aiohttp import web

from roomkit.providers.anthropic import AnthropicProvider
from roomkit.providers.gemini import GeminiProvider
from roomkit.providers.openai import OpenAIProvider

KEY = "sk-not-a-real-secret"
PIXEL = "iVBORw0KGgo="
LINK = "https://images.example/cat.png"
SCHEMA = {"type": "object", "properties": {"party_size": {"type": "integer"}}}
DROP = object()


@dataclass
class Reply:
    """`events` are sent in turn. An `asyncio.Event` is waited for; `DROP` cuts the line."""

    events: list = field(default_factory=list)
    status: int = 200
    body: dict | None = None
    headers: dict = field(default_factory=dict)


class ModelServer:
    def __init__(self):
        self.replies, self.bodies, self.headers, self.paths = [], [], [], []
        self.hung_up = False

    async def __aenter__(self):
        self._runner = web.ServerRunner(
            web.Server(self._handle, handler_cancellation=True), shutdown_timeout=0.01
        )
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}"
        return self

    async def __aexit__(self, *error):
        await self._runner.cleanup()

    async def _handle(self, request):
        self.bodies.append(await request.json())
        self.headers.append(request.headers)
        self.paths.append(request.path)
        reply = self.replies.pop(0)
        if reply.body is not None:
            return web.json_response(reply.body, status=reply.status, headers=reply.headers)
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await response.prepare(request)
        for event in reply.events:
            if event is DROP:
                request.transport.close()
            elif isinstance(event, asyncio.Event):
                try:
                    await event.wait()
                except asyncio.CancelledError:
                    self.hung_up = True
                    raise
            else:
                await response.write(_frame(event))
        return response


def _frame(event):
    if isinstance(event, str):
        return event.encode()
    name = f"event: {event['type']}\n" if "type" in event else ""
    return f"{name}data: {json.dumps(event, ensure_ascii=False)}\n\n".encode()


class OpenAIWire:
    provider, variable, path = OpenAIProvider, "OPENAI_API_KEY", "/chat/completions"
    auth = ("Authorization", f"Bearer {KEY}")

    def chunk(self, delta=None, finish=None, **more):
        choices = [] if delta is None else [{"index": 0, "delta": delta, "finish_reason": finish}]
        head = {"id": "c1", "object": "chat.completion.chunk", "created": 1, "model": "m-1"}
        return {**head, "choices": choices, **more}

    def words(self, *pieces):
        return [self.chunk({"role": "assistant"}), *(self.chunk({"content": p}) for p in pieces)]

    def end(self, finish="stop"):
        usage = {"prompt_tokens": 11, "completion_tokens": 7, "total_tokens": 18}
        return [self.chunk({}, finish), self.chunk(usage=usage), "data: [DONE]\n\n"]

    def calls(self, *sizes):
        def piece(index, **more):
            return self.chunk({"tool_calls": [{"index": index, **more}]})

        head = {"name": "book", "arguments": '{"party_'}
        numbered = list(enumerate(sizes))
        return [
            *(piece(n, id=f"id{n}", type="function", function=head) for n, _ in numbered),
            *(piece(n, function={"arguments": f'size": {size}}}'}) for n, size in numbered),
            *self.end("tool_calls"),
        ]

    def out_of_tokens(self):
        return self.words() + self.end("length")

    def error(self, status, message):
        return {"error": {"message": message, "type": "server_error", "code": None}}

    def check(self, event):
        from openai.types.chat import ChatCompletionChunk

        ChatCompletionChunk.model_validate(event)

    def plain(self):
        return {
            "model": "m",
            "messages": [
                {"role": "system", "content": "Be brief."},
                {"role": "user", "content": "Hello"},
            ],
            "stream": True,
            "stream_options": {"include_usage": True},
            "temperature": 0.5,
            "max_tokens": 90,
        }

    def turns(self, body):
        return [message for message in body["messages"] if message["role"] != "system"]

    def tool_round(self):
        def call(n, size):
            function = {"name": "book", "arguments": f'{{"party_size": {size}}}'}
            return {"id": f"id{n}", "type": "function", "function": function}

        return [
            {"role": "assistant", "content": None, "tool_calls": [call(0, 2), call(1, 99)]},
            {"role": "tool", "tool_call_id": "id0", "content": "booked"},
            {"role": "tool", "tool_call_id": "id1", "content": "Error: too many"},
        ]

    def declared(self):
        function = {"name": "book", "description": "Book.", "parameters": SCHEMA}
        return {"tools": [{"type": "function", "function": function}], "tool_choice": "none"}

    def images(self):
        urls = (f"data:image/png;base64,{PIXEL}", LINK)
        parts = [{"type": "image_url", "image_url": {"url": url}} for url in urls]
        return [{"role": "user", "content": parts}]


class AnthropicWire:
    provider, variable, path = AnthropicProvider, "ANTHROPIC_API_KEY", "/v1/messages"
    auth = ("Authorization", f"Bearer {KEY}")

    def start(self):
        usage = {"input_tokens": 8, "cache_read_input_tokens": 3, "output_tokens": 1}
        message = {"id": "m1", "type": "message", "role": "assistant", "content": []}
        return {"type": "message_start", "message": {**message, "model": "m-1", "usage": usage}}

    def block(self, index, block, *deltas):
        return [
            {"type": "content_block_start", "index": index, "content_block": block},
            *({"type": "content_block_delta", "index": index, "delta": d} for d in deltas),
            {"type": "content_block_stop", "index": index},
        ]

    def words(self, *pieces):
        deltas = ({"type": "text_delta", "text": piece} for piece in pieces)
        return [self.start(), *self.block(0, {"type": "text", "text": ""}, *deltas)]

    def end(self, finish="end_turn"):
        last = {"delta": {"stop_reason": finish}, "usage": {"output_tokens": 7}}
        return [{"type": "message_delta", **last}, {"type": "message_stop"}]

    def calls(self, *sizes):
        events = [self.start()]
        events += self.block(
            0,
            {"type": "thinking", "thinking": "", "signature": ""},
            {"type": "thinking_delta", "thinking": "Hmm."},
            {"type": "signature_delta", "signature": "c2ln"},
        )
        for n, size in enumerate(sizes):
            events += self.block(
                n + 1,
                {"type": "tool_use", "id": f"id{n}", "name": "book", "input": {}},
                {"type": "input_json_delta", "partial_json": '{"party_'},
                {"type": "input_json_delta", "partial_json": f'size": {size}}}'},
            )
        return events + self.end("tool_use")

    def out_of_tokens(self):
        return self.words() + self.end("max_tokens")

    def error(self, status, message):
        return {"type": "error", "error": {"type": "overloaded_error", "message": message}}

    def check(self, event):
        from anthropic.types import RawMessageStreamEvent
        from pydantic import TypeAdapter

        TypeAdapter(RawMessageStreamEvent).validate_python(event)

    def plain(self):
        return {
            "model": "m",
            "system": "Be brief.",
            "messages": [{"role": "user", "content": [{"type": "text", "text": "Hello"}]}],
            "stream": True,
            "max_tokens": 90,
        }

    def turns(self, body):
        return body["messages"]

    def tool_round(self):
        def call(n, size):
            return {
                "type": "tool_use",
                "id": f"id{n}",
                "name": "book",
                "input": {"party_size": size},
            }

        def result(n, text):
            head = {"type": "tool_result", "tool_use_id": f"id{n}"}
            return {**head, "content": text, "is_error": bool(n)}

        thought = {"type": "thinking", "thinking": "Hmm.", "signature": "c2ln"}
        return [
            {"role": "assistant", "content": [thought, call(0, 2), call(1, 99)]},
            {"role": "user", "content": [result(0, "booked"), result(1, "too many")]},
        ]

    def declared(self):
        tool = {"name": "book", "description": "Book.", "input_schema": SCHEMA}
        return {"tools": [tool], "tool_choice": {"type": "none"}}

    def images(self):
        inline = {"type": "base64", "media_type": "image/png", "data": PIXEL}
        sources = (inline, {"type": "url", "url": LINK})
        return [{"role": "user", "content": [{"type": "image", "source": s} for s in sources]}]


class GeminiWire:
    provider, variable = GeminiProvider, "GOOGLE_API_KEY"
    path = "/v1/models/m:streamGenerateContent"
    auth = ("x-goog-api-key", KEY)

    def chunk(self, *parts, **more):
        content = {"role": "model", "parts": list(parts)}
        return {"candidates": [{"content": content, **more}], "modelVersion": "m-1"}

    def words(self, *pieces):
        thought = self.chunk({"text": "Hmm.", "thought": True})
        return [thought, *(self.chunk({"text": piece}) for piece in pieces)]

    def end(self, finish="STOP"):
        usage = {"promptTokenCount": 11, "candidatesTokenCount": 5, "thoughtsTokenCount": 2}
        return [{**self.chunk({"text": ""}, finishReason=finish), "usageMetadata": usage}]

    def _calls(self, *sizes):
        parts = [
            {"functionCall": {"id": f"id{n}", "name": "book", "args": {"party_size": size}}}
            for n, size in enumerate(sizes)
        ]
        return [{**parts[0], "thoughtSignature": "c2ln"}, *parts[1:]]

    def calls(self, *sizes):
        return [self.chunk(*self._calls(*sizes)), *self.end()]

    def out_of_tokens(self):
        return self.words() + self.end("MAX_TOKENS")

    def error(self, status, message):
        return {"error": {"code": status, "message": message, "status": "UNAVAILABLE"}}

    def check(self, event):
        from google.genai.types import GenerateContentResponse

        GenerateContentResponse.model_validate(event)

    def plain(self):
        return {
            "contents": [{"role": "user", "parts": [{"text": "Hello"}]}],
            "systemInstruction": {"role": "user", "parts": [{"text": "Be brief."}]},
            "generationConfig": {"temperature": 0.5, "maxOutputTokens": 90},
        }

    def turns(self, body):
        return body["contents"]

    def tool_round(self):
        def result(n, **response):
            return {"functionResponse": {"id": f"id{n}", "name": "book", "response": response}}

        return [
            {"role": "model", "parts": self._calls(2, 99)},
            {"role": "user", "parts": [result(0, output="booked"), result(1, error="too many")]},
        ]

    def declared(self):
        tool = {"name": "book", "description": "Book.", "parameters_json_schema": SCHEMA}
        return {
            "tools": [{"functionDeclarations": [tool]}],
            "toolConfig": {"functionCallingConfig": {"mode": "NONE"}},
        }

    def images(self):
        inline = {"inlineData": {"data": PIXEL, "mime_type": "image/png"}}
        linked = {"fileData": {"file_uri": LINK, "mime_type": "image/png"}}
        return [{"role": "user", "parts": [inline, linked]}]


WIRES = {"openai": OpenAIWire(), "anthropic": AnthropicWire(), "gemini": GeminiWire()}
