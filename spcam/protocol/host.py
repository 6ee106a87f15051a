"""The host's end of a session: selective repeat in both directions, driven by the bytes and times it is given.

A serial line loses bytes but never reorders them. So once the controller echoes a packet's stamp, everything sent
before has either arrived or never will, and can be repeated at once. Timers only ever send a Poll, which means a
slow link or a long exposure causes no needless repeats, and the controller needs no clock.
"""

from dataclasses import dataclass

from spcam.protocol import packets
from spcam.protocol.errors import ProtocolError, Refusal, SessionLost
from spcam.protocol.framing import Deframer
from spcam.protocol.packets import RANGE, Abort, Closed, Data, Hello, Poll, Reason, Status, Welcome

# Silence is probed after half the time since the last useful packet, within these bounds. The first is about a USB
# adapter's round trip; the second keeps polls to 4% of a line at 115200 baud.
QUICKEST_POLL_S, SLOWEST_POLL_S = 0.008, 0.1


@dataclass
class _Piece:
    data: bytes
    stamp: int = 0
    held: bool = False


class HostSession:
    """Queue commands with `send`, pass on what the port reads to `receive`, and write what `transmit` returns.

    `replies` grows by each reply byte exactly once and in order. `progress` grows whenever either stream advances.
    """

    def __init__(self, nonce: int, now_s: float, slowest_poll_s: float = SLOWEST_POLL_S) -> None:
        self.nonce, self.number = nonce, nonce & 0xFFFF
        self.welcome: Welcome | None = None
        self.replies = bytearray()
        self.progress = 0
        self.heard_s = now_s
        self._deframer, self._slowest_poll_s = Deframer(), slowest_poll_s
        self._useful_s, self._active_s = now_s, -float("inf")
        self._stamp = self._echo = 0
        self._queue = bytearray()
        self._pieces: list[_Piece] = []
        self._first = 0
        # Reply bytes past `_taken` that wait for a gap to fill, and a 1 for each that has arrived.
        self._ahead, self._arrived = bytearray(), bytearray()
        self._taken = self._told = 0
        self._asked_until = self._asked_stamp = 0

    @property
    def hungry(self) -> bool:
        """Whether more commands are needed to keep the window full."""
        return self.welcome is not None and len(self._queue) < self.welcome.slots * self.welcome.slot_bytes

    @property
    def wake_s(self) -> float:
        """When to call `transmit` again if nothing arrives."""
        return self._active_s + min(max((self._active_s - self._useful_s) / 2, QUICKEST_POLL_S), self._slowest_poll_s)

    def send(self, commands: bytes) -> None:
        self._queue += commands

    def abort(self) -> bytes:
        return packets.encode(Abort(self.number))

    def receive(self, data: bytes, now_s: float) -> None:
        """Raises SessionLost or a ProtocolError when the session is over."""
        for packet in map(packets.decode, self._deframer.feed(data)):
            if self.welcome is None:
                if isinstance(packet, Welcome) and packet.nonce == self.nonce:
                    self.welcome = _checked(packet)
                    self.progress += 1
            elif isinstance(packet, Status) and packet.session == self.number:
                self.heard_s = self._active_s = now_s
                self._acknowledge(packet)
                self._store(packet, self.welcome.outbox_bytes)
            elif isinstance(packet, Closed) and packet.session == self.number:
                if packet.reason != Reason.NO_SESSION:
                    raise Refusal(packet.reason)
                raise SessionLost(packet.boot_id != self.welcome.boot_id)

    def transmit(self, now_s: float) -> bytes:
        if self.welcome is None:
            if now_s < self.wake_s:
                return b""
            self._active_s = now_s
            return packets.encode(Hello(packets.VERSION, self.nonce))
        repeats = any(not piece.held and piece.stamp <= self._echo for piece in self._pieces)
        frames = self._data(self.welcome)
        gaps = self._gaps(self.welcome)
        # A Poll straight after a repeat shows without delay whether the repeat was lost too.
        if gaps or repeats or self._taken - self._told >= self.welcome.outbox_bytes // 4:
            frames.append(self._poll(gaps))
        if frames:
            self._useful_s = now_s
        elif now_s >= self.wake_s:
            frames.append(self._poll(b""))
        if frames:
            self._active_s = now_s
        return b"".join(frames)

    def _header(self) -> tuple[int, int, int]:
        self._stamp, self._told = self._stamp + 1, self._taken
        return self.number, self._stamp & 0xFFFF, self._taken & 0xFFFFFFFF

    def _data(self, welcome: Welcome) -> list[bytes]:
        while self._queue and len(self._pieces) < welcome.slots:
            self._pieces.append(_Piece(bytes(self._queue[: welcome.slot_bytes])))
            del self._queue[: welcome.slot_bytes]
        frames = []
        for seq, piece in enumerate(self._pieces, self._first):
            if not piece.held and piece.stamp <= self._echo:
                frames.append(packets.encode(Data(*self._header(), seq & 0xFFFF, piece.data)))
                piece.stamp = self._stamp
        return frames

    def _poll(self, gaps: bytes) -> bytes:
        header = self._header()
        if gaps:
            self._asked_stamp = self._stamp
        return packets.encode(Poll(*header, gaps))

    def _gaps(self, welcome: Welcome) -> bytes:
        """The missing reply bytes that are not already on their way."""
        if self._echo >= self._asked_stamp:
            self._asked_until = 0
        end, ranges = max(self._asked_until - self._taken, 0), b""
        while len(ranges) + RANGE.size <= welcome.slot_bytes and (start := self._arrived.find(0, end)) >= 0:
            end = self._arrived.find(1, start)
            end = min(len(self._arrived) if end < 0 else end, start + 0xFFFF)
            ranges += RANGE.pack((self._taken + start) & 0xFFFFFFFF, end - start)
            self._asked_until = self._taken + end
        return ranges

    def _acknowledge(self, status: Status) -> None:
        used = (status.first - self._first) & 0xFFFF
        if used > len(self._pieces):
            return  # an old frame, repeated by the line
        self._echo = max(self._echo, self._stamp - ((self._stamp - status.stamp) & 0xFFFF))
        del self._pieces[:used]
        self._first += used
        self.progress += used
        for index, piece in enumerate(self._pieces[: status.held.bit_length()]):
            if not piece.held and status.held >> index & 1:
                piece.held = True
                self.progress += 1

    def _store(self, status: Status, outbox_bytes: int) -> None:
        end = (status.offset + len(status.tail) - self._taken) & 0xFFFFFFFF
        if not 0 < end <= outbox_bytes:
            return
        fresh = status.tail[-end:]
        for buffer, content in ((self._ahead, fresh), (self._arrived, b"\1" * len(fresh))):
            buffer += bytes(max(end - len(buffer), 0))
            buffer[end - len(fresh) : end] = content
        gap = self._arrived.find(0)
        ready = len(self._arrived) if gap < 0 else gap
        self.replies += self._ahead[:ready]
        del self._ahead[:ready], self._arrived[:ready]
        self._taken += ready
        self.progress += ready


def _checked(welcome: Welcome) -> Welcome:
    if welcome.version != packets.VERSION:
        older = "spcam" if welcome.version > packets.VERSION else "the firmware"
        raise ProtocolError(
            f"speaks protocol version {welcome.version} and this spcam speaks {packets.VERSION}; update {older}"
        )
    if not (
        1 <= welcome.slots <= packets.MAX_SLOTS
        and packets.MIN_SLOT_BYTES <= welcome.slot_bytes <= packets.MAX_SLOT_BYTES
        and packets.MIN_OUTBOX_BYTES <= welcome.outbox_bytes <= packets.MAX_OUTBOX_BYTES
    ):
        raise ProtocolError(
            f"declares {welcome.slots} slots of {welcome.slot_bytes} bytes and an outbox of {welcome.outbox_bytes}, "
            "which the protocol does not allow; correct its firmware"
        )
    return welcome
