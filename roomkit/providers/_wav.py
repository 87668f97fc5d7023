"""Reading a WAV file while it arrives. The `wave` module takes neither a stream nor floats."""

import struct

from roomkit.voice.audio import AudioFormat, Resampler

_CODECS = {(1, 16): "pcm_s16le", (3, 32): "pcm_f32le", (6, 8): "alaw", (7, 8): "mulaw"}
_EXTENSIBLE = 0xFFFE
_LONGEST_HEADER = 1 << 20
_UNKNOWN = 0x7FFF0000  # a streaming writer gives a size of 0, or one near the largest


class WavStream:
    """Gives the file's audio in `target`. Raises `ValueError` or `LookupError` for another kind."""

    def __init__(self, target: AudioFormat) -> None:
        self._target = target
        self._header = b""
        self._resampler: Resampler | None = None
        self._left: int | None = None

    def feed(self, data: bytes) -> bytes:
        if self._resampler is None:
            self._header += data
            data = self._past_header()
        if self._resampler is None:
            return b""
        if self._left is not None:  # tags may follow the audio
            data = data[: self._left]
            self._left -= len(data)
        return self._resampler.process(data)

    def finish(self) -> bytes:
        if self._resampler is None:
            raise ValueError("the file ended before its audio")
        return self._resampler.flush()

    def _past_header(self) -> bytes:
        header, at, source = self._header, 12, None
        if len(header) >= 12 and header[:4] + header[8:12] != b"RIFFWAVE":
            raise ValueError("not a WAV file")
        while at + 8 <= len(header):
            name, size = struct.unpack_from("<4sI", header, at)
            at += 8
            if name == b"data" and source:
                self._resampler = Resampler(source, self._target)
                self._left = size if 0 < size < _UNKNOWN else None
                return header[at:]
            if name == b"fmt " and size >= 16 and at + size <= len(header):
                tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", header, at)
                if tag == _EXTENSIBLE:
                    tag = int.from_bytes(header[at + 24 : at + 26], "little")
                source = AudioFormat(rate, channels, _CODECS[tag, bits])
            at += size + size % 2
        if len(header) > _LONGEST_HEADER:
            raise ValueError("no audio in the file")
        return b""
