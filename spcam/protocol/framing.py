"""Frames: a packet and its CRC-32, COBS-encoded between two zero bytes."""

import zlib

from cobs import cobs

# The longest packet, its CRC and the bytes that COBS adds, rounded up.
MAX_FRAME_BYTES = 1100


def frame(packet: bytes) -> bytes:
    """The leading zero cuts off whatever came before, so noise or a lost delimiter never costs this frame."""
    return b"\0" + cobs.encode(packet + zlib.crc32(packet).to_bytes(4, "little")) + b"\0"


class Deframer:
    """Finds the intact packets in a stream of bytes, and holds at most one frame's worth between calls."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes]:
        *whole, partial = (self._partial + data).split(b"\0")
        self._partial = partial[: MAX_FRAME_BYTES + 1]
        return [packet for encoded in whole if 5 < len(encoded) <= MAX_FRAME_BYTES and (packet := _checked(encoded))]


def _checked(encoded: bytes) -> bytes | None:
    try:
        body = cobs.decode(encoded)
    except cobs.DecodeError:
        return None
    return body[:-4] if zlib.crc32(body[:-4]) == int.from_bytes(body[-4:], "little") else None
