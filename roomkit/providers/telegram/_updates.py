"""Reading Telegram's updates. A message's number is unique only in its chat."""

from collections.abc import Iterator
from typing import Any

from roomkit.channels.provider import Incoming, placeholder
from roomkit.models import EditContent, EventContent, LocationContent, ReactionContent, TextContent
from roomkit.models.base import utc
from roomkit.providers._carriers import filled
from roomkit.providers._chat import contact_card, file_content, readable, together

#: Before a file's id, in its `url`.
FILE = "telegram-file:"
_MESSAGES = ("message", "channel_post", "edited_message", "edited_channel_post")
KINDS = [*_MESSAGES, "callback_query", "message_reaction"]
# An animation also comes as a document, so the order counts.
_FILES = {
    "photo": ("image", "image/jpeg"),
    "animation": ("video", "video/mp4"),
    "video": ("video", "video/mp4"),
    "video_note": ("video", "video/mp4"),
    "voice": ("audio", "audio/ogg"),
    "audio": ("audio", "audio/mpeg"),
    "sticker": ("image", "image/webp"),
    "document": ("document", None),
}
_ENVELOPE = (
    *("message_", "from", "sender_", "chat", "date", "edit_date"),
    *("is_", "reply_", "forward", "caption"),
)
#: What Telegram notes in a chat, and nobody said.
_NOTICES = ("new_chat_", "left_chat_", "delete_chat_", "pinned_", "forum_topic_", "migrate_")


def read(update: Any) -> Iterator[Incoming]:
    """Nothing for an update that is no part of a conversation, such as an inline query."""
    number = update["update_id"]
    if tap := update.get("callback_query"):
        if "message" in tap:
            yield _tap(update, tap)
    elif change := update.get("message_reaction"):
        old, new = (_emoji(change[name]) for name in ("old_reaction", "new_reaction"))
        for place, emoji in enumerate(e for e in (*old, *new) if (e in old) != (e in new)):
            target = _id(change)
            content = ReactionContent(target_event_id=target, emoji=emoji, removed=emoji in old)
            sender = change.get("user") or change["actor_chat"]
            yield _incoming(update, change, sender, content, f"update:{number}-{place}")
    elif kind := next((kind for kind in _MESSAGES if kind in update), None):
        message = update[kind]
        if any(name.startswith(_NOTICES) or name.endswith("_chat_created") for name in message):
            return
        said, own = _said(message), _id(message)
        if kind.startswith("edited"):
            said, own = EditContent(target_event_id=own, new_content=said), f"update:{number}-0"
        sender = message.get("sender_chat") or message.get("from") or message["chat"]
        yield _incoming(update, message, sender, said, own)


def _id(message: Any) -> str:
    return f"{message['chat']['id']}:{message['message_id']}"


def _emoji(reactions: Any) -> list[str]:
    return [reaction.get("emoji") or f"[{reaction['type']}]" for reaction in reactions]


def _tap(update: Any, tap: Any) -> Incoming:
    message, payload = tap["message"], tap.get("data") or tap["game_short_name"]
    rows = message.get("reply_markup", {}).get("inline_keyboard", ())
    labels = (key["text"] for row in rows for key in row if key.get("callback_data") == payload)
    chat = {name: message[name] for name in message if name not in ("date", "entities")}
    content = TextContent(text=next(labels, payload))
    return _incoming(update, chat, tap["from"], content, f"tap:t{tap['id']}", payload)


def _incoming(
    update: Any, message: Any, sender: Any, content: EventContent, own: str, payload: Any = None
) -> Incoming:
    chat, quoted = str(message["chat"]["id"]), message.get("reply_to_message")
    if message.get("is_topic_message"):
        chat += f"/{message['message_thread_id']}"
    names = filter(None, map(sender.get, ("first_name", "last_name", "title")))
    facts = {
        "chat_id": chat,
        "chat_type": message["chat"].get("type"),
        "sender_name": " ".join(names),
        "username": sender.get("username"),
        "reply_to": quoted and f"{message['chat']['id']}:{quoted['message_id']}",
        "mentions": [
            words
            for entity, words in _entities(message)
            if entity["type"] in ("mention", "text_mention")
        ],
    }
    at = message.get("edit_date") or message.get("date")
    return Incoming(
        sender_id=str(sender["id"]),
        content=content,
        provider_message_id=own,
        timestamp=utc(at) if at else None,
        raw_payload=update,
        metadata=filled({"payload": payload}),
        channel_data=filled(facts),
    )


def _units(message: Any) -> bytes:
    """Offsets count UTF-16 units, of two bytes each."""
    text: str = message.get("text") or message.get("caption") or ""
    return text.encode("utf-16-le", "surrogatepass")


def _entities(message: Any) -> Iterator[tuple[Any, str]]:
    units = _units(message)
    for entity in message.get("entities") or message.get("caption_entities") or ():
        words = units[2 * entity["offset"] :][: 2 * entity["length"]]
        yield entity, words.decode("utf-16-le", "replace")


def _text(message: Any) -> str:
    """With the address of each link after its words, which would otherwise hide it."""
    units = _units(message)
    links = [
        (2 * (entity["offset"] + entity["length"]), f" ({entity['url']})")
        for entity, words in _entities(message)
        if entity["type"] == "text_link" and entity["url"] != words
    ]
    for end, link in sorted(links, reverse=True):
        units = units[:end] + link.encode("utf-16-le", "replace") + units[end:]
    return units.decode("utf-16-le", "replace")


def _said(message: Any) -> EventContent:
    text = _text(message)
    kind = next((name for name in message if not name.startswith(_ENVELOPE)), "empty")
    content = readable(kind, _content, message, text) or placeholder(kind)
    return together(text, [content]) if content == placeholder(kind) else content


def _content(message: Any, text: str) -> EventContent | None:
    for name, (kind, mime_type) in _FILES.items():
        if file := message.get(name):
            if name == "photo":
                file = max(file, key=lambda size: size["width"] * size["height"])
            if file.get("is_animated") or file.get("is_video"):
                return TextContent(text=f"[Sticker] {file.get('emoji', '')}".strip())
            return file_content(
                kind,
                FILE + file["file_id"],
                file.get("mime_type") or mime_type,
                caption=text,
                filename=file.get("file_name"),
                seconds=file.get("duration"),
            )
    if place := message.get("location"):
        venue = message.get("venue") or {}
        return LocationContent(
            latitude=place["latitude"],
            longitude=place["longitude"],
            label=venue.get("title"),
            address=venue.get("address"),
        )
    if card := message.get("contact"):
        name = " ".join(filter(None, map(card.get, ("first_name", "last_name"))))
        return TextContent(text=contact_card(name, [card["phone_number"]]))
    return TextContent(text=text) if message.get("text") else None
