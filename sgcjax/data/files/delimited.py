"""Delimited text: its encoding, its separator and its records."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import Message, listing, note
from sgcjax.data import limits, remedies
from sgcjax.data.files.body import assemble
from sgcjax.data.files.layout import HEAD_ROWS, Source, find_header
from sgcjax.data.files.numerals import is_number, shows_decimal

# A tie goes to the earlier one, since commas and spaces also occur inside values.
_SEPARATORS = "\t;|, "
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
# Before 3.1, pandas read floats exactly only if asked. Since then, asking draws a warning.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_delimited(
    data: bytes,
    name: str,
    separator: str | None,
    encoding: str | None,
    header: int | None,
    decimal: str | None,
) -> pd.DataFrame:
    """The table in a text file."""
    source = Source(name, "line")
    data = as_utf8(data, name, encoding)
    if hint := re.match(rb'"?sep=(.)"?[^\w\n]*\n', data, re.IGNORECASE):
        separator, data = separator or hint[1].decode(), data[hint.end() - 1 :]
    if separator is None:
        separator = max(_SEPARATORS, key=lambda candidate: _merit(data, candidate))
    separator = "\t" if separator in ("\\t", "tab") else separator
    if not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"separator must be one character, such as ';', not {separator!r}.")

    head = list(islice(records(data, separator), HEAD_ROWS + (header or 0)))
    names, start = find_header(head, header, source)
    shapes = np.fromiter(
        ((line, len(row)) for line, row in records(data, separator) if line >= start), (int, 2)
    )
    if not len(shapes):
        raise source.no_rows()
    limits.check_size(len(shapes), 1)
    lines, widths = shapes.T
    sample = [row for line, row in head if line >= start]
    mark, plain = _plain_columns(sample, separator, decimal)
    width = max(len(names), widths.max())
    stream = io.BytesIO(data)
    for _ in range(start - 1):
        stream.readline()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        body = pd.read_csv(
            stream,
            sep=separator,
            decimal=mark,
            names=range(width),
            index_col=False,
            dtype={j: object for j in range(width) if j not in plain},
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values={j: ["", "NA", "N/A", "."] for j in plain},
            **_EXACT_FLOATS,
        )
    # Whatever is not plainly finite numbers is read cell by cell, which can report its line.
    unusual = [j for j in plain if body[j].dtype.kind != "f" or np.isinf(body[j]).any()]
    body = body.astype(dict.fromkeys(unusual, object))
    body.index = lines[: len(body)]
    names = _fit_widths(names, body, widths[: len(body)], source)
    return assemble(names, body, source, decimal, separator, shown={mark} if plain else set())


def as_utf8(data: bytes, name: str, encoding: str | None) -> bytes:
    """The text with one encoding and one kind of line end."""
    try:
        text = data.decode(encoding or _encoding(data))
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"Cannot decode {name} ({error}). Save it as UTF-8, or name its encoding with "
            + remedies.reader_option("encoding")
            + "."
        ) from error
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    if re.search(r"[\x01-\x08]", text[:4096]):
        raise InputError(f"{name} is not text. Give it the ending of its real format.")
    return text.replace("\r\n", "\n").replace("\r", "\n").encode()


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS.items():
        if data.startswith(marks):
            return encoding
    start = data[:4096]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        pass
    else:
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


def records(data: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the line on which it starts; a quoted value can span lines."""
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    line = 1
    for row in reader:
        yield line, row
        line = reader.line_num + 1


def _merit(data: bytes, separator: str) -> float:
    """The right separator gives rows of one length, and leaves the numbers whole."""
    try:
        rows = [row for _, row in islice(records(data, separator), 60) if "".join(row).strip()]
    except csv.Error:
        return -1.0
    if not rows:
        return 0.0
    width, agreeing = Counter(map(len, rows)).most_common(1)[0]
    cells = [cell for row in rows for cell in row[:50]]
    return (width > 1) * (agreeing / len(rows) + sum(map(is_number, cells)) / len(cells))


def _plain_columns(
    sample: list[list[str]], separator: str, decimal: str | None
) -> tuple[str, set[int]]:
    """A decimal mark, and the columns that clearly use it.

    pandas is fast but knows only one way to write numbers, so it converts only these.
    """
    for mark in (decimal or ".,").replace(separator, ""):
        plain = {j for row in sample for j, cell in enumerate(row) if shows_decimal(cell, mark)}
        if plain:
            return mark, plain
    return ".", set()


def _fit_widths(
    names: list[str], body: pd.DataFrame, widths: np.ndarray, source: Source
) -> list[str]:
    """Check that rows are as long as the header, since a longer or shorter one shifts values."""
    extra = body.iloc[:, len(names) :]
    long = (extra.notna() & (extra != "")).any(axis=1).to_numpy()
    if long.any():
        # R's write.table gives its row names no heading at all.
        first = body[0][widths > 1]
        numbers = pd.to_numeric(first, errors="coerce")
        row_names = first.is_unique and (numbers.isna().all() or (numbers.diff()[1:] > 0).all())
        if row_names and (widths[widths > 1] == len(names) + 1).all():
            return ["", *names]
        row = long.argmax()
        raise InputError(
            f"There are {widths[row]} fields in {source.at(body.index[row])}, but {len(names)} "
            "column names. Put quotes around values that contain the separator, or give "
            + Message(
                "sgcjax.read the right separator or header.", "the right --separator or --header."
            )
        )
    named = max((place + 1 for place, name in enumerate(names) if name), default=0)
    short = (widths > 1) & (widths < named)
    if short.any():
        warn(
            note(
                "short_rows",
                f"In {source.name}, line {listing(body.index[short], 5)} has fewer fields than the "
                f"{named} column names. The last columns were read as missing there; check that no "
                "value has slipped into the wrong column.",
            )
        )
    return names
