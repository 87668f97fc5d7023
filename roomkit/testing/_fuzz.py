"""Damaged copies of a good webhook."""

import json
from dataclasses import replace
from random import Random
from typing import Any
from urllib.parse import parse_qsl, urlencode

from roomkit.channels.webhooks import WebhookRequest

_TEXTS = ["", " ", "\0", "é😎", "-1", "1e999", "9" * 400, "x" * 5000, "http://[", "../..", "%", "<"]
_VALUES: list[Any] = [*_TEXTS, "\ud800", None, True, 0, -1, 1e308, 10**30, float("nan")]
_VALUES += [[], {}, [None], [[]], [{}], {"": None}, json.loads("[" * 60 + "]" * 60)]


def damaged(request: WebhookRequest, random: Random) -> WebhookRequest:
    """Mostly still JSON or a form, so that the damage gets past the first line of a parser."""
    roll, body = random.random(), request.body
    if roll < 0.1 and request.headers:
        name = random.choice(sorted(request.headers))
        return replace(request, headers={**request.headers, name: random.choice(_TEXTS)})
    if not body:
        path, _, query = request.url.partition("?")
        return replace(request, url=f"{path}?{_form(query, random)}")
    if roll > 0.3:
        try:
            return replace(request, body=json.dumps(_json(json.loads(body), random)).encode())
        except ValueError:
            if "urlencoded" in request.headers.get("content-type", "urlencoded"):
                return replace(request, body=_form(body.decode("latin-1"), random).encode())
    start = random.randrange(len(body))
    end = start + random.choice([0, 1, 8, len(body)])
    return replace(request, body=body[:start] + random.randbytes(random.randrange(4)) + body[end:])


def _form(text: str, random: Random) -> str:
    fields = parse_qsl(text, keep_blank_values=True)
    if fields:
        name, _ = fields.pop(random.randrange(len(fields)))
        fields += [(name, random.choice(_TEXTS)) for _ in range(random.randrange(3))]
    return urlencode(fields)


def _json(value: Any, random: Random) -> Any:
    if not (value and isinstance(value, dict | list)) or random.random() < 0.08:
        return random.choice(_VALUES)
    place: Any = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if random.random() < 0.15:
        del value[place]
    else:
        value[place] = _json(value[place], random)
    return value
