"""Locks for the solvers that serve one thread at a time."""

import os
import threading


class Turn:
    """A lock that its holder may take again. A forked child, which has no other threads, finds it free."""

    def __init__(self) -> None:
        self._renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()
