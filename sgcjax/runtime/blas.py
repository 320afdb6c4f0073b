"""Keeping NumPy's BLAS to one thread while kernels need the cores."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock, _limit = threading.Lock(), ExitStack()
_holders = 0


@cache
def _controller(with_lapack: bool) -> Any:
    """None without threadpoolctl, which only saves time, and which the GPU check does without."""
    if with_lapack:
        # JAX's LAPACK is SciPy's. A controller knows only the libraries that are already loaded.
        importlib.import_module("scipy.linalg")
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()


@contextmanager
def one_blas_thread(*, with_lapack: bool = False) -> Iterator[None]:
    """After even a small product, BLAS's idle threads spin on the cores that XLA is using.

    The limit is the whole process's, so it is lifted when the last caller leaves. `with_lapack` is
    for work whose kernels factorise many matrices, with a second copy of BLAS.
    """
    global _holders
    with _lock:
        if (with_lapack or not _holders) and (controller := _controller(with_lapack)) is not None:
            _limit.enter_context(controller.limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()
