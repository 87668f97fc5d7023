"""One 25 MB mail, from its bytes in memory to its commit on SQLite with its file on disk.

Each way in runs in a fresh process. Extra memory is its peak beyond the mail itself. Linux only.
"""

import asyncio
import base64
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode

from roomkit import RoomKit
from roomkit.channels import EmailChannel
from roomkit.channels.email import read_mail
from roomkit.channels.webhooks import WebhookRequest
from roomkit.media import MediaOptions
from roomkit.media.library import attachments
from roomkit.providers.elasticemail import ElasticEmail
from roomkit.providers.sendgrid import SendGridEmail
from roomkit.store import SQLStore

FILE_BYTES, MOST_SECONDS, MOST_MB = 18_300_000, 2.0, 200
TYPES = {
    "mime": "message/rfc822",
    "sendgrid": "multipart/form-data; boundary=form",
    "elasticemail": "application/x-www-form-urlencoded",
}


def body_for(way: str) -> bytes:
    file = os.urandom(FILE_BYTES)
    if way == "elasticemail":
        fields = {"from_email": "customer@a.example", "att1_content": base64.b64encode(file)}
        return urlencode(fields).encode()
    raw = (
        b"From: customer@a.example\r\nSubject: Re: Scan\r\n"
        b"Content-Type: multipart/mixed; boundary=cut\r\n\r\n--cut\r\n\r\nHere it is.\r\n--cut\r\n"
        b"Content-Type: application/pdf\r\nContent-Transfer-Encoding: base64\r\n\r\n%b--cut--\r\n"
    ) % base64.encodebytes(file).replace(b"\n", b"\r\n")
    form = b'--form\r\nContent-Disposition: form-data; name="email"\r\n\r\n%b\r\n--form--\r\n'
    return raw if way == "mime" else form % raw


def megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


async def measure(way: str, folder: str) -> bool:
    vendor = ElasticEmail if way == "elasticemail" else SendGridEmail
    provider = vendor(from_address="help@desk.example", api_key="unused", webhook_secret="t")
    channel = EmailChannel("mail", provider, media=MediaOptions(folder=f"{folder}/{way}"))
    async with RoomKit(SQLStore(f"sqlite:///{folder}/{way}.db")) as kit:
        kit.register_channel(channel)
        body = Path(folder, "body").read_bytes()
        before, began = megabytes("VmRSS"), time.perf_counter()
        if way == "mime":
            await channel.receive(await asyncio.to_thread(read_mail, body))
        else:
            headers = {"Content-Type": TYPES[way]}
            await channel.handle_webhook(WebhookRequest("http://127.0.0.1/?token=t", headers, body))
        seconds, extra = time.perf_counter() - began, megabytes("VmHWM") - before
        (room,) = await kit.list_rooms()
        (file,) = [f for e in await kit.get_timeline(room.id) for f in attachments(e.content)]
        assert len(await channel.media.read(room.id, file.url)) == FILE_BYTES
    print(f"{way:13}{len(body) / 1e6:.1f} MB in {seconds:.2f} s, with {extra:.0f} MB more memory")
    return seconds < MOST_SECONDS and extra < MOST_MB


def main() -> int:
    if sys.argv[1:]:
        return 0 if asyncio.run(measure(*sys.argv[1:])) else 1
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        for way in TYPES:
            Path(folder, "body").write_bytes(body_for(way))
            missed |= subprocess.call([sys.executable, "-m", "benchmarks.mail", way, folder])
    return missed


if __name__ == "__main__":
    sys.exit(main())
