"""Keeping NumPy's BLAS to one thread while kernels need the cores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock, _limit = threading.Lock(), ExitStack()
_holders = 0


@cache
def _controller() -> Any:
    """None without threadpoolctl, which only saves time, and which the GPU check does without."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """After even a small product, BLAS's idle threads spin on the cores that XLA is using.

    The limit is the whole process's, so it is lifted when the last caller leaves.
    """
    global _holders
    with _lock:
        if not _holders and _controller() is not None:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()
