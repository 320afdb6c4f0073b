"""The library's errors and warnings."""

import sys
import warnings
from pathlib import Path
from types import FrameType

from sgcjax._messages import Message, Note, note

_PACKAGE = str(Path(__file__).parent / "_")[:-1]


class SGCError(Exception):
    """Base of every error that sgcjax raises."""


class InputError(SGCError, ValueError):
    """The data or an argument is at fault, and the message says how to fix it."""


class SGCWarning(UserWarning):
    """A result needs care, or part of it is withheld."""

    @property
    def note(self) -> Note:
        """The warning as a record, with its `code` and its `columns`."""
        text = self.args[0] if self.args else ""
        return text if isinstance(text, Note) else note("other", str(text))


def warn(*records: Note) -> None:
    """Issue an `SGCWarning` for each note, which points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for record in records:
        warnings.warn(SGCWarning(record), stacklevel=level)


def message_of(error: BaseException) -> str:
    """An error's text. Unlike `str(error)`, it keeps the command line's wording of a `Message`."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)
