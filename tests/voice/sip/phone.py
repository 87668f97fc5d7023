"""A SIP phone on loopback, which writes its messages as text."""

import asyncio
import re
import socket
import struct
import uuid

from roomkit.testing import eventually


def rtp(kind, timestamp, payload, source=7):
    sequence = timestamp // 160 % 2**16
    return struct.pack("!BBHII", 0x80, kind, sequence, timestamp % 2**32, source) + payload


def key(code, timestamp, end=True):
    return rtp(101, timestamp, struct.pack("!BBH", code, 0x80 * end, 800))


class Port:
    def __init__(self, host="127.0.0.1"):
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind((host, 0))
        self.host, self.number = self.socket.getsockname()
        self.got = []
        asyncio.get_running_loop().add_reader(self.socket, self._read)

    def _read(self):
        self.got.append(self.socket.recv(65536))

    def send(self, data, port):
        self.socket.sendto(data, ("127.0.0.1", port))

    def close(self):
        if self.socket.fileno() >= 0:
            asyncio.get_running_loop().remove_reader(self.socket)
            self.socket.close()


class Phone:
    def __init__(self, server, caller="<sip:+15145550100@pbx.test>", host="127.0.0.1"):
        self.server, self.caller, self.id, self.tag = server, caller, uuid.uuid4().hex, ""
        self.sip, self.media = Port(host), Port(host)

    def offer(self, codecs="0", host=None, more=""):
        return (
            f"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 {host or self.media.host}\r\n"
            f"t=0 0\r\nm=audio {self.media.number} RTP/AVP {codecs} 101\r\n"
            f"a=rtpmap:101 telephone-event/8000\r\n{more}"
        )

    def request(self, method, number=1, body="", more=""):
        tag = self.tag if number > 1 or method == "ACK" else ""
        return (
            f"{method} sip:desk@127.0.0.1 SIP/2.0\r\n"
            f"Via: SIP/2.0/UDP 127.0.0.1:{self.sip.number};branch=z9hG4bK{number};rport\r\n"
            f"From: {self.caller};tag=a\r\nTo: <sip:+15145550199@127.0.0.1>{tag}\r\n"
            f"Call-ID: {self.id}\r\nCSeq: {number} {method}\r\n{more}"
            f"Contact: <sip:phone@127.0.0.1:{self.sip.number}>\r\n"
            f"Content-Type: application/sdp\r\nContent-Length: {len(body)}\r\n\r\n{body}"
        ).encode()

    def send(self, *what, **more):
        self.sip.send(self.request(*what, **more), self.server)

    def finals(self, method, number=1):
        texts = (data.decode() for data in self.sip.got)
        final = (text for text in texts if re.match("SIP/2.0 [2-6]", text))
        return [text for text in final if f"CSeq: {number} {method}" in text]

    def byes(self):
        return [data for data in self.sip.got if data.startswith(b"BYE")]

    async def ask(self, method, number=1, body="", more=""):
        self.send(method, number, body, more)
        self.answer = (await eventually(lambda: self.finals(method, number)))[0]
        return int(self.answer.split()[1])

    async def dial(self, offer=None, *, ack=True, more=""):
        status = await self.ask("INVITE", 1, self.offer() if offer is None else offer, more)
        self.tag = re.search(r"To: .*(;tag=\S+)", self.answer)[1]
        if status == 200:
            self.far = int(re.search(r"m=audio (\d+)", self.answer)[1])
        if ack:
            self.send("ACK")
            await self.ask("OPTIONS", 99)  # so the ACK has been read
            self.answer = self.finals("INVITE")[0]
        return status

    def play(self, *packets):
        for packet in packets:
            self.media.send(packet, self.far)

    def close(self):
        self.sip.close()
        self.media.close()
