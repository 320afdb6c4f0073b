"""The one description of a result, from which text, notebooks, JSON and the report are made."""

import html
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Self

import numpy as np
import pandas as pd

_SPELLED = {"ρ": "rho", "χ": "chi", "−": "-", "×": "x"}


@dataclass(frozen=True, eq=False)
class SummaryTable:
    """One table of a summary.

    Attributes:
        data: every row at full precision, which is what is exported.
        shown: what a reader sees. It can have fewer rows, and other columns.
        caption: a line above the table, if it needs one.
    """

    data: pd.DataFrame
    shown: pd.DataFrame
    caption: str = ""

    @classmethod
    def with_intervals(cls, data: pd.DataFrame, level: float, caption: str = "") -> Self:
        """A table whose columns `lower` and `upper` are shown with their level."""
        names = {end: f"{end} {100 * level:g}%" for end in ("lower", "upper")}
        return cls(data, data.rename(columns=names), caption)


class Summary(str):
    """A result's description. It is also its text, and shows as a table in a notebook.

    Attributes:
        heading: lines that say what was estimated, and how. The first is the title.
        tables: the tables, with the main one first.
        notes: the warnings that belong to the result.
        details: figures that are not in the tables, such as R², by name.
    """

    heading: tuple[str, ...]
    tables: tuple[SummaryTable, ...]
    notes: tuple[str, ...]
    details: Mapping[str, object]

    def __new__(
        cls,
        heading: Iterable[str],
        tables: Iterable[SummaryTable],
        notes: Iterable[str] = (),
        details: Mapping[str, object] | None = None,
    ) -> Self:
        heading, tables, notes = tuple(heading), tuple(tables), tuple(notes)
        paragraphs = ["\n".join(heading), *map(_table_text, tables)]
        paragraphs.append("\n".join(f"Note: {note}" for note in notes))
        summary = super().__new__(cls, "\n\n".join(filter(None, paragraphs)))
        details = MappingProxyType(dict(details or {}))
        vars(summary).update(heading=heading, tables=tables, notes=notes, details=details)
        return summary

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A summary cannot be changed.")

    def __reduce__(self) -> tuple[type["Summary"], tuple[object, ...]]:
        return Summary, (self.heading, self.tables, self.notes, dict(self.details))

    def __str__(self) -> str:
        return printable(str.__str__(self))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        def paragraphs(lines: Iterable[str]) -> str:
            return "".join(f"<p>{html.escape(line)}</p>" for line in lines if line)

        tables = "".join(
            paragraphs([table.caption])
            + _formatted(table.shown).to_html(border=0, escape=True, index=False)
            for table in self.tables
        )
        body = paragraphs(self.heading) + tables + paragraphs(f"Note: {n}" for n in self.notes)
        # The classes keep a notebook from typesetting a name such as $x$.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def printable(text: str) -> str:
    """`text` with a stand-in for each character that standard output's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def stand_in(character: str) -> str:
        if character.encode(encoding, "ignore").decode(encoding):
            return character
        plain = _SPELLED.get(character) or unicodedata.normalize("NFKC", character)
        return plain.encode(encoding, "backslashreplace").decode(encoding)

    return text.translate({ord(each): stand_in(each) for each in set(text) if not each.isascii()})


def _table_text(table: SummaryTable) -> str:
    body = _formatted(table.shown).to_string(index=False) if len(table.shown) else "(none)"
    return f"{table.caption}:\n{body}" if table.caption else body


def _formatted(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {name: [_cell(str(name), value) for value in column] for name, column in table.items()}
    )


def _cell(heading: str, value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if heading.startswith("pvalue") and value < 1e-4:
        return "<0.0001"
    if np.isnan(value):
        return "NaN"
    # An effect is in its outcome's own units, which can be far below four decimals.
    return f"{value:.1e}" if 0 < abs(value) < 5e-5 else f"{value:.4f}"
