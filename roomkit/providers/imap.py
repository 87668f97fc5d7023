"""Taking mail from an IMAP mailbox."""

import asyncio
import socket
import ssl
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from roomkit.channels.email.mime import Part, read_head
from roomkit.channels.email.reading import assemble, read_mail
from roomkit.channels.provider import Incoming
from roomkit.channels.sources import Emit, SourceProvider
from roomkit.core.stamping import digest
from roomkit.errors import ConfigurationError, MissingExtra, Unavailable
from roomkit.providers._http import required
from roomkit.providers.smtp import tls_context

__all__ = ["IMAPSource"]


class IMAPSource(SourceProvider):
    """Takes what is unread at first, and then all that arrives, even if somebody reads it first.

    A mail is marked as seen once it is stored, and is never moved or deleted. `security`
    defaults to `starttls` on port 143, and else to `tls`.
    """

    def __init__(
        self,
        *,
        host: str | None = None,
        port: int = 993,
        username: str | None = None,
        password: str | None = None,
        mailbox: str = "INBOX",
        security: Literal["starttls", "tls", "none"] | None = None,
        ca_file: Path | None = None,
        poll_seconds: float = 5.0,
        timeout: float = 30.0,
    ) -> None:
        if not find_spec("imapclient"):
            raise MissingExtra("email", "IMAPSource")
        if poll_seconds <= 0:
            raise ConfigurationError("poll_seconds must be above 0")
        self._server = required(host, "IMAP_HOST", "host"), port
        self._username = required(username, "IMAP_USERNAME", "username")
        self._password = required(password, "IMAP_PASSWORD", "password")
        self._mailbox = mailbox
        self._security = security or ("starttls" if port == 143 else "tls")
        self._tls = tls_context(self._security, ca_file)
        self._poll_seconds = poll_seconds
        self._timeout = timeout

    async def listen(self, emit: Emit) -> None:
        try:
            client = await asyncio.to_thread(self._connect)
            try:
                await self._follow(client, emit)
            finally:
                # This also frees a thread that is waiting for the server.
                with suppress(OSError):
                    client.socket().shutdown(socket.SHUT_RDWR)
                client.socket().close()
        except ssl.SSLCertVerificationError:
            raise ConfigurationError("the IMAP server's certificate is not trusted") from None

    async def _follow(self, client: Any, emit: Emit) -> None:
        validity, newest = await asyncio.to_thread(self._open, client)
        notes, clock = self.host.notes(), self.host.clock
        note = f"imap,{digest(self._server[0], self._username, self._mailbox)}"
        known = await notes.get(note)
        cursor = known[1] if known and known[0] == validity else newest
        await notes.put({note: [validity, cursor]})
        self.connected()
        while True:
            again = clock.now() + self._poll_seconds
            for uid in await asyncio.to_thread(_waiting, client, cursor):
                if (mail := await asyncio.to_thread(self._fetch, client, uid)) is None:
                    continue  # deleted meanwhile
                await emit([mail])
                await asyncio.to_thread(client.add_flags, [uid], [rb"\Seen"], silent=True)
                if uid > cursor:
                    await notes.put({note: [validity, cursor := uid]})
            mail = None  # or its files stay in memory until the next one comes
            await clock.sleep_until(again)

    def _connect(self) -> Any:
        from imapclient import IMAPClient

        secure = self._security == "tls"
        client = IMAPClient(*self._server, ssl=secure, ssl_context=self._tls, timeout=self._timeout)
        client._imap.debug = 0  # it would log the mail
        return client

    def _open(self, client: Any) -> tuple[int, int]:
        """The mailbox's UIDVALIDITY and its highest UID."""
        from imapclient import exceptions

        if self._security == "starttls":
            if not client.has_capability("STARTTLS"):
                raise ConfigurationError("the IMAP server does not offer STARTTLS")
            client.starttls(self._tls)
        is_ascii = (self._username + self._password).isascii()
        try:
            (client.login if is_ascii else client.plain_login)(self._username, self._password)
        except exceptions.LoginError as error:
            if "UNAVAILABLE" in str(error):
                raise Unavailable("the IMAP server takes no logins for now") from None
            raise ConfigurationError("the IMAP server refused the username or password") from None
        try:
            status = client.select_folder(self._mailbox)
        except exceptions.IMAPClientAbortError:
            raise
        except exceptions.IMAPClientError:
            raise ConfigurationError(f"mailbox {self._mailbox!r} cannot be opened") from None
        following = status.get(b"UIDNEXT") or max(client.search("ALL"), default=0) + 1
        return status[b"UIDVALIDITY"], following - 1

    def _fetch(self, client: Any, uid: int) -> Incoming | None:
        def item(asked: str) -> Any:
            answered = asked.replace(".PEEK", "").encode()
            return client.fetch([uid], [asked]).get(uid, {}).get(answered)

        if (size := item("RFC822.SIZE")) is None:
            return None
        most = self.host.limits.max_email_bytes
        if (raw := item("BODY.PEEK[]" if size <= most else "BODY.PEEK[HEADER]")) is None:
            raise Unavailable("the IMAP server listed a mail and did not give it")
        if size <= most:
            return read_mail(raw)
        notice = f"[Message not shown: it is over max_email_bytes ({most}). It is in the mailbox.]"
        return assemble(read_head(raw), [Part("text/plain", notice.encode(), body=True)])


def _waiting(client: Any, cursor: int) -> list[int]:
    client.noop()  # some servers search only what they have announced
    unread = client.search("UNSEEN")
    # A range that ends in `*` always has the newest mail in it.
    arrived = (uid for uid in client.search(["UID", f"{cursor + 1}:*"]) if uid > cursor)
    return sorted({*unread, *arrived})
