"""The text of errors and warnings, in the terms of whichever interface shows it.

A remedy is an argument in Python and a flag on the command line. A `Message` holds both
wordings, and adding strings to it with `+` keeps both. An f-string keeps only Python's.
"""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Literal, Self, TypeAlias, get_args

Interface: TypeAlias = Literal["python", "command line", "types file"]
_NO_VALUE = object()


class Message(str):
    """Text for a Python user, which also knows how the command line words it.

    `types_file` is the wording for the notes that `sgcjax describe` writes into a types file.
    """

    _wordings: dict[Interface, str]

    def __new__(
        cls, python: str, command_line: str | None = None, types_file: str | None = None
    ) -> Self:
        message = super().__new__(cls, python)
        command_line = python if command_line is None else command_line
        message._wordings = {
            "command line": command_line,
            "types file": command_line if types_file is None else types_file,
        }
        return message

    def __add__(self, other: str) -> "Message":
        return concatenate([self, other])

    def __radd__(self, other: str) -> "Message":
        return concatenate([other, self])


class Note(Message):
    """A warning as a record. It is also the warning's text, so it can be used as any string.

    Attributes:
        code: a short name for the cause, such as "projected". Codes stay the same from one
            release to the next, whereas the text may be improved.
        columns: the names of the columns concerned, if the cause lies with particular ones.
    """

    _code: str
    _columns: tuple[Hashable, ...]

    @property
    def code(self) -> str:
        return self._code

    @property
    def columns(self) -> tuple[Hashable, ...]:
        return self._columns


def note(code: str, text: str, columns: Iterable[Hashable] = ()) -> Note:
    """A record of a warning. Every code is listed in docs/reference/warnings.md."""
    record = Note(*(worded(text, interface) for interface in get_args(Interface)))
    record._code, record._columns = code, tuple(dict.fromkeys(columns))
    return record


def worded(text: str, interface: Interface) -> str:
    """A message as plain text for one interface. An ordinary string reads the same in all."""
    if isinstance(text, Message) and interface != "python":
        return text._wordings[interface]
    return str(text)


def with_labels(record: Note, interface: Interface, labels: Mapping[Hashable, str]) -> str:
    """A note as plain text, with the label of each of its columns after that column's name."""
    text = worded(record, interface)
    known = {listing([name]): labels[name] for name in record.columns if name in labels}
    if not known:
        return text
    names = "|".join(map(re.escape, known))
    return re.sub(rf"(?<!\w)({names})(?!\w)", lambda name: f"{name[0]} [{known[name[0]]}]", text)


def concatenate(parts: Iterable[str], separator: str = "") -> Message:
    """As `separator.join(parts)`, but keeping every wording."""
    parts = list(parts)
    return Message(
        *(
            separator.join(worded(part, interface) for part in parts)
            for interface in get_args(Interface)
        )
    )


def option(name: str, value: object = _NO_VALUE, *, flag: str | None = None) -> Message:
    """An argument, as `method="rank"` in Python and as `--method rank` on the command line."""
    flag = flag or f"--{name.replace('_', '-')}"
    if value is _NO_VALUE:
        return Message(f"{name}=", flag)
    shown = f'"{value}"' if isinstance(value, str) else repr(value)
    return Message(f"{name}={shown}", flag if value is True else f"{flag} {value}")


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote names for a message: `'a', 'b' and 40 more`."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest
