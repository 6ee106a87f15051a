"""A board, its controller and a wire, joined to the place where the host plugs in."""

import math
import secrets
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from firmware_sim.boards import Board
from firmware_sim.controller import Controller, Memory
from firmware_sim.ends import End, PtyEnd, SocketEnd
from firmware_sim.line import Faults, Line

# How often an idle server checks whether to stop, and an armed one looks for trigger edges.
IDLE_S, ARMED_S = 0.05, 0.002
# A paced line takes no more from the host, or from the controller, while this much is still crossing.
RECEIVE_BACKLOG_BYTES, SEND_BACKLOG_BYTES = 8192, 256


class Server:
    """`up` and `down` are the wire towards the controller and back; `events` counts the faults of each kind."""

    def __init__(
        self,
        board: Board,
        end: End,
        memory: Memory | None = None,
        faults: Faults | None = None,
        baud: int | None = None,
    ) -> None:
        self.board, self.url, self._end = board, end.url, end
        self._memory, self._faults = memory or Memory(), faults or Faults()
        up, down, rest = np.random.SeedSequence(self._faults.seed).spawn(3)
        self.up, self.down = Line(self._faults, baud, up), Line(self._faults, baud, down)
        self._rng = np.random.default_rng(rest)
        self.events: Counter[str] = Counter()
        self._due = {event: self._next(event) for event in ("stall", "reboot", "hang_up")}
        self._stop = threading.Event()
        self._clients = end.clients
        self._boot()

    def run(self) -> None:
        """Serve until `stop`."""
        while not self._stop.is_set():
            self._listen()
            now_s = time.monotonic()
            arrived = self.up.take(now_s)
            if now_s >= self._awake_s:
                self.down.put(self._controller.receive(arrived), now_s)
                if len(self.down) < SEND_BACKLOG_BYTES:
                    self.down.put(self._controller.work(), time.monotonic())
            if leaving := self.down.take(time.monotonic()):
                self._end.write(leaving)
            self._misbehave()

    def stop(self) -> None:
        self._stop.set()

    def inject(self, event: str) -> None:
        """Have a "stall", "reboot" or "hang_up" happen now. Safe from any thread."""
        self._due[event] = 0

    def _listen(self) -> None:
        working = self._controller.busy and len(self.down) < SEND_BACKLOG_BYTES
        wait_s = 0 if working else ARMED_S if self._controller.armed else IDLE_S
        wait_s = max(min(wait_s, min(self.up.wake_s, self.down.wake_s) - time.monotonic()), 0)
        if len(self.up) < RECEIVE_BACKLOG_BYTES:
            self.up.put(self._end.read(wait_s), time.monotonic())
        else:
            time.sleep(wait_s)
        if self._end.clients != self._clients:
            self._clients = self._end.clients
            self._wake_up()

    def _next(self, event: str) -> float:
        mean = getattr(self._faults, f"{event}_every")
        return self.up.carried + self.down.carried + self._rng.exponential(mean) if mean else math.inf

    def _misbehave(self) -> None:
        for event, due in self._due.items():
            if self.up.carried + self.down.carried >= due:
                if event == "stall":
                    self._stop.wait(self._faults.stall_s)
                elif event == "reboot":
                    self._boot()
                else:
                    self._end.hang_up(self._faults.hang_up_s)
                    self._wake_up()
                self._due[event] = self._next(event)
                self.events[event] += 1

    def _boot(self) -> None:
        self._controller = Controller(self.board, self._memory, secrets.randbits(32))
        self._wake_up()

    def _wake_up(self) -> None:
        self.up.clear()
        self.down.clear()
        self._awake_s = time.monotonic() + self._faults.boot_s
        self.down.put(self._rng.bytes(self._faults.boot_garbage), time.monotonic())


@contextmanager
def serving(
    board: Board,
    *,
    pty: bool = False,
    memory: Memory | None = None,
    faults: Faults | None = None,
    baud: int | None = None,
) -> Iterator[Server]:
    """Run a board in a thread of this process. Open the server's `url`."""
    with closing(PtyEnd(linked=True) if pty else SocketEnd()) as end:
        server = Server(board, end, memory, faults, baud)
        thread = threading.Thread(target=server.run, name="firmware_sim", daemon=True)
        thread.start()
        try:
            yield server
        finally:
            server.stop()
            thread.join()
