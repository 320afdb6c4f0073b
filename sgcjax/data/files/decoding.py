"""From bytes to text, in whichever encoding a file has."""

import codecs
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.data import remedies

# In this encoding each byte is one character, so decoding never fails and can be undone.
BYTES_AS_TEXT = "ISO-8859-1"
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_UNKNOWN = "\ufffd"
_NAME_THE_ENCODING = "name its encoding with " + remedies.reader_option("encoding") + "."


def as_utf8(data: bytes, name: str, encoding: str | None) -> bytes:
    """A text file with one encoding and one kind of line end."""
    if encoding is not None or not data.isascii() or b"\0" in data:
        data = _decoded(data, name, encoding).lstrip("\ufeff").replace("\0", "").encode()
    if re.search(rb"[\x01-\x08]", data[:4096]):
        raise InputError(f"{name} is not text. Give it the ending of its real format.")
    data = data.rstrip(b"\x1a")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _decoded(data: bytes, name: str, named: str | None) -> str:
    encoding = named or _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        if named or encoding != "utf-8":
            raise InputError(
                f"Cannot decode {name} ({error}). Save it as UTF-8, or " + _NAME_THE_ENCODING
            ) from error
    text = data.decode(errors="replace")
    line = text.count("\n", 0, text.index(_UNKNOWN)) + 1
    message = (
        f"{name} is UTF-8 except for some bytes, first in line {line}, which were read as the "
        "replacement character U+FFFD. Correct them, or " + _NAME_THE_ENCODING
    )
    warn(note("bad_bytes", message))
    return text


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether stray bytes are far fewer than the characters that only UTF-8 explains."""
    try:
        data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="replace")
        strays = text.count(_UNKNOWN)
        return len(text) - len(text.encode("ascii", errors="ignore")) - strays > 2 * strays
    return True


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS.items():
        if data.startswith(marks):
            return encoding
    start = data[:4096]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if _is_mostly_utf8(data):
        return "utf-8"
    # Western text has lone accents, on which detectors are unreliable. Other scripts come in runs.
    runs = [run[0] for run in islice(re.finditer(rb"[\x80-\xff]+", data), 1000)]
    if sum(map(len, runs)) > 2 * len(runs):
        from charset_normalizer import from_bytes

        words = b" ".join(islice((m[0] for m in re.finditer(rb"[@-\xff]{2,}", data)), 5000))
        windows = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
        if best := from_bytes(words, cp_isolation=windows).best():
            return best.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"


@dataclass(frozen=True)
class Redecoder:
    """Decodes text that was read as `BYTES_AS_TEXT` in its real encoding."""

    encoding: str

    @classmethod
    def of(cls, encoding: str | None, texts: Iterable[object]) -> Self:
        """With no `encoding` that Python knows, that of the file's `texts` is detected."""
        try:
            return cls(codecs.lookup(encoding or "").name)
        except LookupError:
            sample = " ".join(text for text in texts if isinstance(text, str))
            return cls(_encoding(sample.encode(BYTES_AS_TEXT, errors="ignore")))

    def text(self, text: str) -> str:
        """A name or a label, with a replacement character for each byte that cannot be decoded."""
        return text.encode(BYTES_AS_TEXT).decode(self.encoding, errors="replace")

    def cells(self, cells: pd.Series, file_name: str) -> pd.Series:
        """A column, with a gap for each cell that cannot be decoded."""
        if cells.dtype.kind != "O":
            return cells
        texts = {cell: self.text(cell) for cell in set(cells) if isinstance(cell, str)}
        wrong = cells.isin([cell for cell, text in texts.items() if _UNKNOWN in text])
        if wrong.any():
            message = (
                f"Column {listing([cells.name])} of {file_name} has text that is not "
                f"{self.encoding} in row {listing(np.flatnonzero(wrong) + 1, 5)}, which was read "
                "as a gap. To keep it, " + _NAME_THE_ENCODING
            )
            warn(note("bad_bytes", message, [cells.name]))
        return cells.map(lambda cell: texts.get(cell, cell)).mask(wrong)
