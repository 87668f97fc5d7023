"""Reading a message from WhatsApp's Cloud API."""

from collections.abc import Sequence
from typing import Any

from roomkit.channels.provider import Incoming, placeholder
from roomkit.models import (
    DeleteContent,
    EditContent,
    EventContent,
    LocationContent,
    ReactionContent,
    TextContent,
)
from roomkit.models.base import utc
from roomkit.providers._carriers import filled
from roomkit.providers._chat import contact_card, file_content

#: Before a file's id, in its `url`.
MEDIA = "whatsapp-media:"


def message(data: Any, contacts: Sequence[Any]) -> Incoming:
    number, scoped = data.get("from"), data.get("from_user_id")
    if number and not number.removeprefix("+").isdecimal():
        number, scoped = None, scoped or number
    contact: Any = next(
        (
            each
            for each in contacts
            if isinstance(each, dict)
            if (number and each.get("wa_id") == number)
            or (scoped and each.get("user_id") == scoped)
        ),
        {},
    )
    number, scoped = number or contact.get("wa_id"), scoped or contact.get("user_id")
    phone = number and "+" + number.removeprefix("+")
    try:
        content, payload = _said(data)
    except (LookupError, TypeError, ValueError, AttributeError):
        content, payload = placeholder(data.get("type")), None
    facts = {
        "phone_number": phone,
        "user_id": scoped and str(scoped),
        "sender_name": (contact.get("profile") or {}).get("name"),
        "reply_to": (data.get("context") or {}).get("id"),
    }
    return Incoming(
        sender_id=phone or scoped,
        content=content,
        provider_message_id=data["id"],
        timestamp=utc(int(data["timestamp"])) if data.get("timestamp") else None,
        raw_payload=data,
        metadata=filled({"payload": payload}),
        channel_data=filled(facts),
    )


def _said(data: Any) -> tuple[EventContent, Any]:
    """The content, and the payload if it is a tap or a form."""
    kind = data["type"]
    if kind == "button":
        return TextContent(text=data[kind]["text"]), data[kind].get("payload")
    if kind != "interactive":
        return _content(kind, data[kind]), None
    reply = data[kind][data[kind]["type"]]
    if "response_json" in reply:
        return TextContent(text=f"[Form] {reply['response_json']}"), reply["response_json"]
    cut = reply["title"].endswith("…") and reply.get("description")
    return TextContent(text=cut or reply["title"]), reply["id"]


def _content(kind: str, body: Any) -> EventContent:
    match kind:
        case "text" | "system":
            return TextContent(text=body["body"])
        case "image" | "audio" | "video" | "document" | "sticker":
            names = {"caption": body.get("caption"), "filename": body.get("filename")}
            return file_content(kind, MEDIA + body["id"], body.get("mime_type"), **names)
        case "location":
            return LocationContent(
                latitude=body["latitude"],
                longitude=body["longitude"],
                label=body.get("name"),
                address=body.get("address"),
            )
        case "contacts":
            cards = (
                contact_card(
                    each["name"]["formatted_name"], [p.get("phone") for p in each.get("phones", ())]
                )
                for each in body
            )
            return TextContent(text="\n".join(cards))
        case "order":
            items = (f"{i['quantity']} × {i['product_retailer_id']}" for i in body["product_items"])
            return TextContent(text=f"[Order] {', '.join(items)}\n{body.get('text') or ''}".strip())
        case "reaction":
            emoji = body.get("emoji") or ""
            return ReactionContent(
                target_event_id=body["message_id"], emoji=emoji, removed=not emoji
            )
        case "edit":
            new = _said(body["message"])[0]
            return EditContent(target_event_id=body["original_message_id"], new_content=new)
        case "revoke":
            return DeleteContent(target_event_id=body["original_message_id"])
    return placeholder(kind)
