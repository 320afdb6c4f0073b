"""Ctrl-C that always ends the command."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_RETRY_SECONDS = 1.0


@contextmanager
def insistent_interrupts() -> Iterator[None]:
    """Raise `KeyboardInterrupt` out of the block after Ctrl-C, whatever becomes of the first.

    Python discards one that lands in JAX's garbage-collection callback, and an extension that
    is being imported can turn it into another error.
    """
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    retries: list[threading.Timer] = []
    report = sys.unraisablehook

    def interrupt(*_: Any) -> None:
        retries.append(threading.Timer(_RETRY_SECONDS, _thread.interrupt_main))
        retries[-1].start()
        raise KeyboardInterrupt

    def discard(lost: Any) -> None:
        if lost.exc_type is not KeyboardInterrupt:
            report(lost)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = discard
    try:
        yield
    finally:
        for retry in retries:
            retry.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report
        if retries:
            raise KeyboardInterrupt
