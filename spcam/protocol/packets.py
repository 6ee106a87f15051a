"""The packets: a kind byte, fixed little-endian fields, and sometimes a tail of bytes."""

import struct
from enum import IntEnum
from typing import NamedTuple

from spcam.protocol.framing import frame

VERSION = 1
MAX_SLOTS = 32
MIN_SLOT_BYTES, MAX_SLOT_BYTES = 16, 1024
MIN_OUTBOX_BYTES, MAX_OUTBOX_BYTES = 256, 2**24
RANGE = struct.Struct("<IH")
"""The offset and length of reply bytes to send again."""


class Hello(NamedTuple):
    """Opens a session, whose number is the low 16 bits of the nonce."""

    version: int
    nonce: int
    tail: bytes = b""


class Data(NamedTuple):
    """Piece `seq` of the command stream. `taken` acknowledges the reply stream."""

    session: int
    stamp: int
    taken: int
    seq: int
    tail: bytes


class Poll(NamedTuple):
    """Asks for a Status, and first for each RANGE in the tail."""

    session: int
    stamp: int
    taken: int
    tail: bytes = b""


class Abort(NamedTuple):
    session: int


class Welcome(NamedTuple):
    version: int
    nonce: int
    boot_id: int
    slots: int
    slot_bytes: int
    outbox_bytes: int
    tail: bytes = b""


class Status(NamedTuple):
    """Pieces before `first` are used up, and bit i of `held` is piece first + i. The tail is replies from `offset`."""

    session: int
    stamp: int
    first: int
    held: int
    offset: int
    tail: bytes = b""


class Closed(NamedTuple):
    """This session is not open, for the given Reason."""

    session: int
    boot_id: int
    reason: int


class Reason(IntEnum):
    NO_SESSION = 0
    UNSUPPORTED = 1
    BAD_ARGUMENT = 2
    NO_MEMORY = 3
    BAD_SETTING = 4
    HARDWARE = 5


Packet = Hello | Data | Poll | Abort | Welcome | Status | Closed

_LAYOUTS: dict[type[Packet], tuple[int, struct.Struct]] = {
    Hello: (0x01, struct.Struct("<BI")),
    Data: (0x02, struct.Struct("<HHIH")),
    Poll: (0x03, struct.Struct("<HHI")),
    Abort: (0x04, struct.Struct("<H")),
    Welcome: (0x81, struct.Struct("<BIIBHI")),
    Status: (0x82, struct.Struct("<HHHII")),
    Closed: (0x83, struct.Struct("<HIB")),
}
_KINDS = {kind: (cls, layout) for cls, (kind, layout) in _LAYOUTS.items()}


def encode(packet: Packet) -> bytes:
    """The packet's whole frame."""
    kind, layout = _LAYOUTS[type(packet)]
    if isinstance(packet, Abort | Closed):
        return frame(bytes([kind]) + layout.pack(*packet))
    return frame(bytes([kind]) + layout.pack(*packet[:-1]) + packet.tail)


def decode(body: bytes) -> Packet | None:
    """None for a packet that is too short or of an unknown kind, which both ends ignore."""
    if not body or body[0] not in _KINDS:
        return None
    cls, layout = _KINDS[body[0]]
    if len(body) <= layout.size:
        return None
    fields = layout.unpack_from(body, 1)
    return cls._make(fields if cls in (Abort, Closed) else (*fields, body[1 + layout.size :]))
