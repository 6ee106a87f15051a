"""Where the host plugs in: a loopback socket or a pseudo-terminal."""

import ipaddress
import os
import select
import socket
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from spcam.errors import DeviceError, InputError

READ_BYTES = 4096


class End(Protocol):
    url: str
    """What the host opens."""
    clients: int
    """How many have connected, where that can be told."""

    def read(self, timeout_s: float) -> bytes: ...

    def write(self, data: bytes) -> None:
        """Never waits. What nobody reads is lost, as on a wire."""

    def hang_up(self, away_s: float) -> None: ...

    def close(self) -> None: ...


class SocketEnd:
    """Serves one client after another. There is no authentication, so it listens on loopback addresses only."""

    def __init__(self, address: str = "127.0.0.1:0") -> None:
        host, _, port = address.rpartition(":")
        host = "127.0.0.1" if host in ("", "localhost") else host.strip("[]")
        try:
            ip = ipaddress.ip_address(host)
        except ValueError:
            ip = None
        if ip is None or not ip.is_loopback or not port.isdecimal() or int(port) > 65535:
            raise InputError(f"--listen takes a loopback address and a port, such as 127.0.0.1:0, not {address!r}")
        try:
            family = socket.AF_INET6 if ip.version == 6 else socket.AF_INET
            self._listener = socket.create_server((host, int(port)), family=family)
        except OSError as error:
            raise DeviceError(f"cannot listen on {address}: {error.strerror}. Port 0 takes any free one") from None
        self.url = f"socket://{f'[{host}]' if ip.version == 6 else host}:{self._listener.getsockname()[1]}"
        self.clients = 0
        self._client: socket.socket | None = None

    def read(self, timeout_s: float) -> bytes:
        if not select.select([self._client or self._listener], [], [], timeout_s)[0]:
            return b""
        with suppress(OSError):
            if self._client is None:
                self._client, _ = self._listener.accept()
                self._client.setblocking(False)
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.clients += 1
                return b""
            if data := self._client.recv(READ_BYTES):
                return data
        self.hang_up(0)
        return b""

    def write(self, data: bytes) -> None:
        if self._client:
            with suppress(OSError):
                self._client.send(data)

    def hang_up(self, away_s: float) -> None:
        if self._client:
            self._client.close()
        self._client = None
        time.sleep(away_s)

    def close(self) -> None:
        self.hang_up(0)
        self._listener.close()


class PtyEnd:
    """A hang-up destroys a pty. With `linked`, the url is a link that follows to the next, like /dev/serial/by-id."""

    def __init__(self, linked: bool = False) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("this system has no pseudo-terminals; use --listen 127.0.0.1:0")
        self._link = Path(tempfile.mkdtemp(prefix="firmware_sim-")) / "tty" if linked else None
        self.clients = 0
        self._plug()

    def _plug(self) -> None:
        import tty

        # Holding the host's side open as well keeps the pty alive from one client to the next.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        if self._link:
            self._link.symlink_to(os.ttyname(self._theirs))
        self.url = str(self._link or os.ttyname(self._theirs))

    def _unplug(self) -> None:
        if self._link:
            self._link.unlink(missing_ok=True)
        for descriptor in (self._ours, self._theirs):
            with suppress(OSError):
                os.close(descriptor)
        self._ours = self._theirs = -1

    def read(self, timeout_s: float) -> bytes:
        with suppress(BlockingIOError):
            if select.select([self._ours], [], [], timeout_s)[0]:
                return os.read(self._ours, READ_BYTES)
        return b""

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            while data:
                data = data[os.write(self._ours, data) :]

    def hang_up(self, away_s: float) -> None:
        self._unplug()
        time.sleep(away_s)
        self._plug()

    def close(self) -> None:
        self._unplug()
        if self._link:
            self._link.parent.rmdir()
