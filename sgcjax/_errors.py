"""The library's errors and warnings, and the wording that their messages share."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent / "_")[:-1]


class SGCError(Exception):
    """Base of every error that sgcjax raises."""


class InputError(SGCError, ValueError):
    """The data or an argument is at fault, and the message says how to fix it."""


class SGCWarning(UserWarning):
    """A result needs care, or part of it is withheld."""


def warn(message: str) -> None:
    """Issue an `SGCWarning` that points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SGCWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote names for a message: `'a', 'b' and 40 more`."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest
