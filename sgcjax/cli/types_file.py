"""The types file: a row for each column, which users edit in a spreadsheet."""

import csv
import hashlib
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from sgcjax._errors import InputError, message_of, warn
from sgcjax._messages import listing, note
from sgcjax.data.column import KINDS
from sgcjax.data.covariates import COVARIATE_KINDS
from sgcjax.data.files.guards import unguarded
from sgcjax.data.files.raw import raw_tables
from sgcjax.data.frames import check_names
from sgcjax.data.options import check_kind

SKIP = "skip"
ROLES = ("weights", "strata", "clusters")
# The first is categorical or linear, according to the column's values.
COVARIATES = ("covariate", *COVARIATE_KINDS)
EVENT = "event for "
_NAME_HEADINGS = ("column", "name", "variable", "code")
_SETTINGS = ("type", "levels", "missing", "label")
# These are for the reader, and are ignored when the file comes back.
_REMARKS = ("gaps", "values", "note")
HEADINGS = ("column", *_SETTINGS, *_REMARKS)
# A last heading such as "checksum 3fa9c1d2" shows whether the file is as it was written.
_CHECKSUM = "checksum "
# A larger file is a table of data, and is not parsed only to see that.
_MOST_BYTES = 2_000_000


@dataclass
class Entry:
    """One column's settings. An empty `kind` is inferred."""

    kind: str = ""
    levels: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    label: str = ""

    @property
    def modelled(self) -> bool:
        return self.kind not in (SKIP, *ROLES, *COVARIATES) and not self.times

    @property
    def times(self) -> list[str]:
        """The times of which this column is the event indicator."""
        return _parted(self.kind[len(EVENT) :]) if self.kind.startswith(EVENT) else []


def joined(items: list[str]) -> str:
    """Several values in one cell, as in `mild | severe`."""
    quoted = ('"{}"'.format(item.replace('"', '""')) for item in items)
    plain = (not set(item) & set('|"\r\n') for item in items)
    return " | ".join(a if ok else b for a, b, ok in zip(items, quoted, plain, strict=True))


def _parted(cell: str) -> list[str]:
    rows = csv.reader(io.StringIO(cell), delimiter="|", skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]


def read_entries(path: Path, frame: pd.DataFrame) -> dict[str, Entry]:
    """The settings of the columns of `frame` that the file lists."""
    known = set(frame.columns)
    entries: dict[str, Entry] = {}
    for number, row in _rows(path):
        name = row["column"] if row["column"] in known else unguarded(row["column"].strip())
        cells = {heading: unguarded(row.get(heading, "").strip()) for heading in _SETTINGS}
        kind = cells["type"].lower()
        where = f"row {number} of {path.name}"
        if name not in known:
            check_names([name], frame, where)
        if name in entries:
            raise InputError(f"{listing([name])} is repeated in {where}. List each column once.")
        if kind in ROLES and any(entry.kind == kind for entry in entries.values()):
            raise InputError(f"A second column has the type {kind} in {where}. Keep one.")
        if kind.startswith(EVENT):
            kind = EVENT + cells["type"][len(EVENT) :]
            check_names(Entry(kind).times, frame, where)
        elif kind in ("nominal", "unordered"):
            kind = "categorical"
        elif kind not in ("", SKIP, *ROLES, *COVARIATES):
            try:
                kind = check_kind(name, kind)
            except InputError as error:
                raise InputError(message_of(error) + f" Or write skip. See {where}.") from error
        levels, missing = _parted(cells["levels"]), _parted(cells["missing"])
        for code in missing:
            # Read as one code, "7, 9" would match nothing, and leave both among the values.
            parts = code.replace(",", " ").replace(";", " ").split()
            if len(parts) > 1 and pd.to_numeric(pd.Series(parts), errors="coerce").notna().all():
                raise InputError(
                    f"The missing codes in {where} are {code!r}. Put | between codes, as in "
                    "7 | 9, and write a decimal with a point."
                )
        entries[name] = Entry(kind, levels, missing, cells["label"])
    return entries


def with_checksum(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{_checksum(table.to_dict("records")): ""})


def is_edited(path: Path) -> bool:
    """Whether this is a types file that is not as `describe` wrote it."""
    try:
        found = _table(path) if path.stat().st_size <= _MOST_BYTES else None
    except InputError:
        return False
    if found is None:
        return False
    headings, rows = found
    cells = [dict(zip(headings, row, strict=False)) for _, row in rows]
    if any(heading.startswith(_CHECKSUM) for heading in headings):
        return [*filter(None, headings)] != [*HEADINGS, _checksum(cells)]
    # A table of data can also have columns called name and type, but not with these values.
    words = (*KINDS, SKIP, *ROLES, *COVARIATES)
    typed = any(row.get("type", "").strip().lower() in words for row in cells)
    return typed or not _unknown(headings)


def _checksum(rows: Iterable[Mapping[str, str]]) -> str:
    """It leaves out the gaps and values, which a spreadsheet can rewrite merely by saving."""
    cells = (row.get(heading, "") for row in rows for heading in ("column", *_SETTINGS, "note"))
    text = "\n".join(" ".join(str(cell).lstrip("'").split()) for cell in cells)
    return _CHECKSUM + hashlib.sha256(text.encode()).hexdigest()[:8]


def _unknown(headings: list[str]) -> list[str]:
    return [one for one in headings if one not in (*HEADINGS, "") and not one.startswith(_CHECKSUM)]


def _table(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]] | None:
    """The headings of a types file, and each later row that is not empty, with its number."""
    for table in raw_tables(path):
        texts = [(n, ["" if cell is None else str(cell) for cell in row]) for n, row in table]
        rows = [(number, row) for number, row in texts if "".join(row).strip()]
        headings = [cell.strip().lower() for cell in rows[0][1]] if rows else []
        naming = next((heading for heading in _NAME_HEADINGS if heading in headings), None)
        if naming is not None and set(headings) & set(_SETTINGS):
            headings[headings.index(naming)] = "column"
            return headings, rows[1:]
    return None


def _rows(path: Path) -> list[tuple[int, dict[str, str]]]:
    """Each row that is not empty, with its number, as text by heading."""
    if (found := _table(path)) is None:
        raise InputError(
            f"{path.name} is not a types file, whose first row has the headings column and type. "
            "Write one with: sgcjax describe FILE -o types.csv"
        )
    headings, rows = found
    if unknown := _unknown(headings):
        text = f"Ignored {listing(unknown)} in {path.name}. It can set {listing(_SETTINGS)}."
        warn(note("ignored_headings", text))
    if any(headings.count(heading) > 1 for heading in _SETTINGS):
        raise InputError(f"A heading is repeated in {path.name}. Keep one of each.")
    # Nothing belongs below the checksum, so a cell there has been pushed out of its place.
    width = len(headings) - headings[-1].startswith(_CHECKSUM)
    if long := [number for number, row in rows if "".join(row[width:]).strip()]:
        raise InputError(
            f"Row {long[0]} of {path.name} has more cells than headings. Put | between "
            "values, and quotes around a label with a comma."
        )
    return [(n, {"column": ""} | dict(zip(headings, row, strict=False))) for n, row in rows]
