"""Twilio's proof that a webhook is its own. Pure."""

from collections.abc import Iterable
from urllib.parse import urldefrag

from roomkit.channels.provider import form_fields
from roomkit.channels.webhooks import WebhookRequest
from roomkit.errors import InvalidSignature, MissingExtra

try:
    from twilio.request_validator import RequestValidator, get_signature_algorithm
except ImportError as error:
    raise MissingExtra("twilio", "Twilio") from error


class _Form(dict[str, list[str]]):
    """The shape in which the validator takes repeated fields."""

    def __init__(self, fields: Iterable[tuple[str, str]]) -> None:
        for name, value in fields:
            self.setdefault(name, []).append(value)

    def getall(self, name: str) -> list[str]:
        return self[name]


def sign(secret: str, url: str, fields: Iterable[tuple[str, str]]) -> str:
    return str(RequestValidator(secret).compute_signature(urldefrag(url).url, _Form(fields)))


def verify(request: WebhookRequest, auth_token: str, shared_key: str | None = None) -> None:
    """Check a form webhook. `shared_key` is for those that name their signature's settings."""
    settings = request.headers.get("x-twilio-webhooks-signature-settings")
    if not (secret := shared_key if settings else auth_token):
        raise InvalidSignature("the webhook is signed with a shared key: pass webhook_secret=")
    algorithm = get_signature_algorithm(settings).upper()
    if algorithm not in ("HMAC_SHA1", "HMAC_SHA256"):
        raise InvalidSignature("the signature's algorithm is unknown")
    form, given = _Form(form_fields(request)), request.headers.get("x-twilio-signature", "")
    try:
        valid = RequestValidator(secret).validate(
            urldefrag(request.url).url, form, given, algorithm
        )
    except ValueError:  # a URL with an impossible port or character
        valid = False
    if not valid:
        raise InvalidSignature(
            "X-Twilio-Signature is missing or wrong: check the auth token and the public URL"
        )
