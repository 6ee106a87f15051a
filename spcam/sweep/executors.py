"""Where a sweep's captures run."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from spcam.errors import SpcamError
from spcam.view.extras import require

THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
CONNECT_TIMEOUT_S = 10


class _Pool(ProcessPoolExecutor):
    """A new process first runs its parent's main script, which without a guard would start the sweep again.

    The workers need only spcam, so the script is hidden while they start, which they do in `submit`.
    """

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            return super().submit(fn, *args, **kwargs)
        finally:
            sys.modules["__main__"] = script


@contextmanager
def local_processes(workers: int | None) -> Iterator[Executor]:
    """One process for each core, each keeping to one thread. None outlives the sweep."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    # Forking is unsafe once numpy has threads. A new process reads these limits as it imports numpy.
    limits = [name for name in THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(limits, "1"))
    others = set(multiprocessing.active_children())
    pool = _Pool(workers or cores, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        for name in limits:
            os.environ.pop(name, None)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the sweep itself answers Ctrl-C

    def die_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=die_with_parent, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    distributed = require("distributed", "dask", "a sweep on a Dask cluster")
    try:
        # A client that is refused its address hangs as it is collected, so the address is parsed first.
        distributed.comm.get_address_host_port(address)
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, NotImplementedError) as error:
        raise SpcamError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
