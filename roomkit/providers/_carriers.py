"""What SMS vendors' adapters share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from roomkit.channels.provider import Receipt, placeholder
from roomkit.channels.sms import mms_content
from roomkit.models import DeliveryError, DeliveryStatus, EventContent, MediaContent
from roomkit.providers._http import Refusal

_UNKNOWN = "application/octet-stream"


@dataclass(frozen=True)
class Vocabulary:
    """A vendor's statuses in lower case, and for each of its errors our code and if it passes."""

    vendor: str
    statuses: Mapping[str, DeliveryStatus]
    errors: Mapping[str, tuple[str, bool]]

    def receipts(self, message_id: str, word: str, number: object, **fields: Any) -> list[Receipt]:
        """One, or none for a status that says nothing new. `number` is the vendor's error."""
        word, number = word.lower(), str(number or "")[:10]
        if (status := self.statuses.get(word)) is None:
            return []
        error = None
        if status is DeliveryStatus.FAILED:
            code, passes = self.errors.get(number, ("undelivered", False))
            message = f"{self.vendor} reports {word}" + (f" (error {number})" if number else "")
            error = DeliveryError(code=code, message=message, retryable=passes)
        return [Receipt(provider_message_id=message_id, status=status, error=error, **fields)]

    def refusal(self, number: object, text: object) -> Refusal:
        return Refusal(f"{text} (error {number})", *self.errors.get(str(number), (None, None)))


def inbound_content(body: str, media: list[dict[str, Any]], kind: object) -> EventContent:
    """From a text and items with `url` and `content_type`. One that has no URL is mentioned."""
    files = [
        MediaContent(url=item["url"], mime_type=item.get("content_type") or _UNKNOWN)
        for item in media
        if item.get("url")
    ]
    if len(files) < len(media):
        body = f"{body}\n[Attachment not received]".lstrip()
    return mms_content(body, files) if body or files else placeholder(kind)


def filled(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value}
