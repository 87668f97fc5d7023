"""Activities to content, and back."""

import html
import json
import mimetypes
import re
from collections.abc import Iterator, Sequence
from typing import Any

from roomkit.channels._chat import buttons_of, payload_of
from roomkit.channels.provider import Incoming, placeholder
from roomkit.core.markup import escape, to_wire
from roomkit.core.stamping import digest
from roomkit.core.transcoding import plain_text
from roomkit.errors import DeliveryFailed
from roomkit.models import (
    Button,
    DeleteContent,
    EditContent,
    EventContent,
    MediaContent,
    ReactionContent,
    RichContent,
)
from roomkit.providers._carriers import filled
from roomkit.providers._chat import file_content, readable, together

_EMOJI = {"like": "👍", "heart": "❤️", "laugh": "😆", "surprised": "😮", "sad": "😢", "angry": "😠"}
_NAMES = {emoji[0]: name for name, emoji in _EMOJI.items()} | {"😂": "laugh"}
_FILE = "application/vnd.microsoft.teams.file.download.info"
_MOST_BUTTONS = 6


def message_id(conversation: str, activity: str) -> str:
    """An activity's id is a time, and so is unique only in its chat or team channel."""
    return f"{digest(conversation.partition(';messageid=')[0])[:16]}:{activity}"


def reaction_name(emoji: str) -> str:
    if name := _NAMES.get(emoji[:1]):
        return name
    raise DeliveryFailed("unsupported_reaction", f"Teams takes {' '.join(_EMOJI.values())}")


def write(content: EventContent) -> dict[str, Any]:
    files = []
    if isinstance(content, MediaContent):
        text = escape(content.caption or "", "teams")
        file = {"contentType": content.mime_type, "contentUrl": content.url}
        files = [filled({**file, "name": content.filename})]
    elif isinstance(content, RichContent):
        text = to_wire(content, "teams")
        for card in content.cards:
            images = card.image_url and [{"url": card.image_url}]
            words = escape(card.subtitle or "", "teams")
            files += _cards({"title": card.title, "text": words, "images": images}, card.buttons)
        if buttons := buttons_of(content):
            files += _cards({}, buttons)
    else:
        text = escape(plain_text(content), "teams")
    return filled({"type": "message", "textFormat": "xml", "text": text, "attachments": files})


def _cards(face: dict[str, Any], buttons: Sequence[Button]) -> Iterator[dict[str, Any]]:
    """Buttons that one card cannot hold go on further ones."""
    actions = [
        {"type": "openUrl", "title": button.text, "value": button.url}
        if button.url
        else {
            "type": "messageBack",
            "title": button.text,
            "text": button.text,
            "displayText": button.text,
            "value": {"payload": payload_of(button)},
        }
        for button in buttons
    ]
    for start in range(0, len(actions) or 1, _MOST_BUTTONS):
        card = {**({} if start else face), "buttons": actions[start : start + _MOST_BUTTONS]}
        yield {"contentType": "application/vnd.microsoft.card.hero", "content": filled(card)}


def read(activity: Any) -> Iterator[Incoming]:
    """Nothing for typing, changes of membership and the like."""
    kind = activity["type"]
    if kind not in ("message", "messageUpdate", "messageDelete", "messageReaction"):
        return
    chat, sender, value = activity["conversation"], activity["from"], activity.get("value")
    details = activity.get("channelData") or {}
    facts = {
        "chat_id": chat["id"],
        "chat_type": chat.get("conversationType"),
        "sender_name": sender.get("name"),
        "aad_object_id": sender.get("aadObjectId"),
        "tenant_id": chat.get("tenantId") or (details.get("tenant") or {}).get("id"),
        "mentions_bot": bool(_own_mentions(activity)),
    }
    payload = value.get("payload", value) if isinstance(value, dict) else value
    for place, content in enumerate(_contents(activity, chat["id"])):
        # A change has the id of the message that it changes.
        own = activity["id"] if kind == "message" else f"{digest(ascii(activity))}-{place}"
        yield Incoming(
            sender_id=sender["id"],
            content=content,
            provider_message_id=message_id(chat["id"], own),
            timestamp=activity.get("timestamp"),
            raw_payload=_without_tokens(activity),
            metadata=filled({"payload": payload}),
            channel_data=filled(facts),
        )


def _without_tokens(activity: Any) -> Any:
    """The query of a file's link is a token."""
    if not activity.get("attachments"):
        return activity
    files = [
        {**each, "content": {**each["content"], "downloadUrl": None}}
        if isinstance(each, dict)
        and isinstance(each.get("content"), dict)
        and "downloadUrl" in each["content"]
        else each
        for each in activity["attachments"]
    ]
    return {**activity, "attachments": files}


def _contents(activity: Any, chat: str) -> Iterator[EventContent]:
    match activity["type"]:
        case "message":
            yield _said(activity)
        case "messageUpdate":
            target = message_id(chat, activity["id"])
            yield EditContent(target_event_id=target, new_content=_said(activity))
        case "messageDelete":
            yield DeleteContent(target_event_id=message_id(chat, activity["id"]))
        case _:
            target = message_id(chat, activity["replyToId"])
            for field, removed in (("reactionsRemoved", True), ("reactionsAdded", False)):
                for reaction in activity.get(field) or ():
                    emoji = _emoji(reaction["type"])
                    yield ReactionContent(target_event_id=target, emoji=emoji, removed=removed)


def _emoji(name: str) -> str:
    """Newer reactions are named after their code point, as in `1f440_eyes`."""
    point = re.match(r"(1f[0-9a-f]{3}|2[0-9a-f]{3})_", name)
    return _EMOJI.get(name) or (chr(int(point[1], 16)) if point else f":{name}:")


def _own_mentions(activity: Any) -> list[str]:
    bot = (activity.get("recipient") or {}).get("id")
    return [
        entity["text"]
        for entity in activity.get("entities") or ()
        if entity.get("type") == "mention" and entity.get("text")
        if entity["mentioned"]["id"] == bot
    ]


def _said(activity: Any) -> EventContent:
    whole = text = (activity.get("text") or "").replace("&nbsp;", " ")
    for mention in _own_mentions(activity):
        text = re.sub(re.escape(mention) + r"[ \xa0]?", "", text)
    files = activity.get("attachments") or ()
    parts = list(filter(None, (readable("attachment", _attachment, each) for each in files)))
    if not (text.strip() or parts):
        value = activity.get("value")
        text = whole if value is None else f"[Form] {json.dumps(value, ensure_ascii=False)}"
    text = re.sub(r"<at>([^<]*)</at>", lambda name: "@" + html.unescape(name[1]), text)
    return together(text.strip(), parts)


def _attachment(data: Any) -> EventContent | None:
    kind, name, url = data["contentType"], data.get("name"), data.get("contentUrl")
    if kind == "text/html":  # the text again
        return None
    if kind == _FILE:
        guess = mimetypes.guess_type(name or "")[0]
        return file_content("file", data["content"]["downloadUrl"], guess, filename=name)
    if url and "/" in kind and not kind.startswith("application/vnd.microsoft."):
        return file_content(kind.partition("/")[0], url, None if "*" in kind else kind)
    return placeholder(name or kind)
