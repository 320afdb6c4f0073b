"""What a file says about its columns, which travels in a DataFrame's `attrs`."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from sgcjax._errors import warn
from sgcjax._messages import listing, note
from sgcjax.data import remedies
from sgcjax.data.column import Column
from sgcjax.data.values import key

_NON_ANSWER = re.compile(
    r"refus(ed|al)|(don.?t|do not) know|dk|no (answer|response)|not (applicable|asked|stated)"
    r"|missing|unknown|prefer not to (say|answer)"
)


@dataclass(frozen=True)
class FileNotes:
    """The entries of `attrs` that `read` writes, each by column.

    Attributes:
        labels: the variable label.
        codes: the code behind each value label.
        places: where in the file a text first stood.
        nominal: the labelled columns that the file says have no order.
    """

    labels: Mapping[Hashable, str]
    codes: Mapping[Hashable, Mapping[str, Any]]
    places: Mapping[Hashable, Mapping[str, str]]
    nominal: Sequence[Hashable]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        """The notes on `frame`. Other programs use `attrs` too, so other shapes are ignored."""

        def entry(name: str, outer: type, inner: type) -> Any:
            found = frame.attrs.get(name)
            if not isinstance(found, outer):
                return outer()
            if isinstance(found, dict):
                return {column: note for column, note in found.items() if isinstance(note, inner)}
            return found

        return cls(
            entry("labels", dict, str),
            entry("codes", dict, dict),
            entry("places", dict, dict),
            entry("nominal", list, str),
        )

    def with_labels(self, name: Hashable, codes: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        """Missing codes, given as codes or as value labels, in both forms."""
        given = set(map(key, codes))
        pairs = [pair for pair in self.codes.get(name, {}).items() if given & set(map(key, pair))]
        return tuple(dict.fromkeys([*codes, *(form for pair in pairs for form in pair)]))

    def as_labels(self, cells: pd.Series, levels: list[Any]) -> list[Any]:
        """Levels as a labelled column spells them, if they were given as its codes."""
        labels = {key(code): label for label, code in self.codes.get(cells.name, {}).items()}
        spelled = set(labels.values())
        if cells.dtype.kind in "iuf" or all(level in spelled for level in levels):
            return levels
        return [labels.get(key(level), level) for level in levels]

    def warn_of(self, columns: Sequence[Column]) -> None:
        """Warn where the order of a file's codes is probably not an order of size."""
        nominal = [
            column.name
            for column in columns
            if column.name in self.nominal and column.kind == "ordinal" and not column.declared
        ]
        if nominal:
            warn(
                note(
                    "nominal_codes",
                    f"The file marks {listing(nominal)} as nominal, but the values were ranked by "
                    "their codes. Declare the type ordinal if that order is real, or else leave "
                    "the "
                    "column out " + remedies.BY_DROPPING + ".",
                    nominal,
                )
            )
        found = {
            column.name: label
            for column in columns
            for label, code in self.codes.get(column.name, {}).items()
            if _NON_ANSWER.fullmatch(str(key(label))) and {label, code} & set(column.values)
        }
        if found:
            name, label = next(iter(found.items()))
            warn(
                note(
                    "non_answers",
                    f"Answers such as {label!r} in {listing(found)} were ranked among the real "
                    "values. Declare them "
                    + remedies.by_missing_codes({name: [label]})
                    + ", or keep them by listing the order "
                    + remedies.BY_LEVELS
                    + ".",
                    found,
                )
            )
