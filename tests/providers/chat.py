"""What the tests of chat services share."""

import hmac
import json
from dataclasses import replace

from roomkit.models import Button, ReactionContent, RichContent
from roomkit.models.event import SYSTEM
from roomkit.testing.messaging import MessagingContract
from roomkit.testing.wire import json_reply


def menu(*labels, text="Pick"):
    buttons = [Button(text=label, payload=f"p{n}") for n, label in enumerate(labels)]
    return RichContent(text=text, buttons=buttons)


def reaction(target, emoji="👍", removed=False):
    return ReactionContent(target_event_id=target, emoji=emoji, removed=removed)


def bodies(rig):
    return [json.loads(request.body or "null") for request in rig.wire.requests]


async def say(rig, room_id, content, *replies):
    """Send from the room, with the vendor giving these replies. Returns the event."""
    rig.wire.replies += replies
    return await rig.kit.send_event(room_id, SYSTEM, content)


def graph_error(code, message="no", **fields):
    return json_reply({"error": {"code": code, "message": message, **fields}}, 400)


class ChatContract(MessagingContract):
    async def post(self, rig, *requests):
        """Deliver these webhooks, signed. Returns all that has come in."""
        for request in requests:
            await rig.channel.handle_webhook(self.sign(request, rig.clock.now()))
        return await rig.events()


class GraphContract(ChatContract):
    secrets = ("graph-token", "app-secret")

    def sign(self, request, now):
        proof = "sha256=" + hmac.new(b"app-secret", request.body, "sha256").hexdigest()
        return replace(request, headers={**request.headers, "X-Hub-Signature-256": proof})

    def error_reply(self, message):
        return graph_error(100, message)
