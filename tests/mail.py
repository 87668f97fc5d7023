"""Mail to read, and real SMTP and IMAP servers on loopback."""

import asyncio
import email
import email.policy
from argparse import Namespace
from contextlib import AsyncExitStack, asynccontextmanager

from aiosmtpd.smtp import SMTP, AuthResult

CUSTOMER, DESK, PASSWORD = "customer@a.example", "help@desk.example", "not-a-real-password"


def mail(body="Hello", **headers):
    """`In_Reply_To=` is `In-Reply-To`, and `None` leaves a header out."""
    usual = {"From": CUSTOMER, "To": DESK, "Subject": "Order", "Message_ID": "<1@a.example>"}
    lines = [f"{k.replace('_', '-')}: {v}\r\n" for k, v in {**usual, **headers}.items() if v]
    return f"{''.join(lines)}\r\n".encode() + (body if isinstance(body, bytes) else body.encode())


def multipart(*parts, kind="mixed", **headers):
    body = "".join(f"--cut\r\n{part}\r\n" for part in parts) + "--cut--\r\n"
    return mail(body, Content_Type=f"multipart/{kind}; boundary=cut", **headers)


class Relay:
    """Keeps what it takes. `refusals` are its answers to the next recipients."""

    def __init__(self):
        self.envelopes, self.refusals, self.port = [], [], 0

    @property
    def mails(self):
        policy = email.policy.default
        return [email.message_from_bytes(e.content, policy=policy) for e in self.envelopes]

    async def handle_RCPT(self, server, session, envelope, address, options):
        envelope.rcpt_tos.append(address)
        return self.refusals.pop(0) if self.refusals else "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.envelopes.append(envelope)
        return "250 OK"


@asynccontextmanager
async def smtp_server(**options):
    def check(server, session, envelope, mechanism, login):
        return AuthResult(success=login.password.decode() == PASSWORD, handled=False)

    relay, loop = Relay(), asyncio.get_running_loop()
    options = {"hostname": "relay", "enable_SMTPUTF8": True, "authenticator": check, **options}
    async with await loop.create_server(lambda: SMTP(relay, **options), "127.0.0.1", 0) as server:
        relay.port = server.sockets[0].getsockname()[1]
        yield relay


class _Arguments(Namespace):
    def __getattr__(self, name):
        return None


@asynccontextmanager
async def imap_server(tls=None):
    """Yields its port. With a context, it speaks TLS from the start."""
    from proxyprotocol.sock import SocketInfoLocal
    from pymap.backend.dict import DictBackend
    from pymap.imap import IMAPServer
    from pysasl.hashing import Cleartext

    arguments = _Arguments(demo_user=DESK, demo_password=PASSWORD, tls=False)
    backend, config = await DictBackend.init(
        arguments, hash_context=Cleartext(), invalid_user_sleep=0.0
    )
    imap = IMAPServer(backend.login, config)

    async def serve(reader, writer):
        await imap(reader, writer, SocketInfoLocal(writer))

    async with AsyncExitStack() as stack:
        await backend.start(stack)
        server = await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls)
        stack.callback(server.close)
        yield server.sockets[0].getsockname()[1]
