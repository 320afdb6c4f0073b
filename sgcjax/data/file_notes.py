"""What a file says about its columns, which travels in a DataFrame's `attrs`."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import listing
from sgcjax.data import remedies
from sgcjax.data.values import key
from sgcjax.data.words import is_non_answer


@dataclass(frozen=True)
class FileNotes:
    """The entries of `attrs` that `read` writes, each by column.

    Attributes:
        labels: the variable label.
        codes: the code behind each value label.
        places: where in the file a text first stood.
        faults: why a column was left as text, which matters only if the column is used.
        nominal: the coded columns that the file says have no order.
        order_lost: the columns of ordered categories whose order the file does not hold.
        padded: the columns of codes such as 017, which were read as numbers.
    """

    labels: Mapping[Hashable, str]
    codes: Mapping[Hashable, Mapping[str, Any]]
    places: Mapping[Hashable, Mapping[str, str]]
    faults: Mapping[Hashable, str]
    nominal: Sequence[Hashable]
    order_lost: Sequence[Hashable]
    padded: Sequence[Hashable]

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
            entry("read_faults", dict, str),
            entry("nominal", list, str),
            entry("order_lost", list, str),
            entry("padded", list, str),
        )

    def check_readable(self, frame: pd.DataFrame, names: Iterable[Hashable]) -> None:
        """Refuse a column that could not be read, unless it has been made numbers since."""
        for name in names:
            if name in self.faults and frame[name].dtype.kind not in "biuf":
                raise InputError(self.faults[name])

    def check_order(self, cells: pd.Series) -> None:
        """Refuse categories of text whose order was lost, unless they have been given one since."""
        lost = cells.name in self.order_lost and isinstance(cells.dtype, pd.CategoricalDtype)
        if lost and not cells.dtype.ordered:
            levels = listing(sorted(cells.dtype.categories, key=str))
            raise InputError(
                f"The file marks {listing([cells.name])} as ordered categories, but was saved "
                f"without their order. List {levels} from low to high "
                + remedies.BY_LEVELS
                + ", "
                + remedies.OR_LEAVE_OUT
            )

    def with_labels(self, cells: pd.Series, given: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        """Missing codes, given as codes or as value labels, in both forms.

        A label can spell the number that is another value's code. A form that would also match
        such a value is left out.
        """
        codes = self.codes.get(cells.name, {})
        if not codes or not given:
            return given
        named = {item: _label_of(item, codes) for item in given}
        gaps = {label: codes[label] for label in named.values() if label is not None}
        shows_labels = cells.dtype.kind not in "iuf"
        valid = {key(label if shows_labels else codes[label]) for label in codes.keys() - gaps}
        if shows_labels:
            forms = [*gaps, *(code for code in gaps.values() if key(code) not in valid)]
        else:
            forms = [*gaps.values(), *(label for label in gaps if isinstance(key(label), str))]
        return tuple(dict.fromkeys([*(item for item in given if named[item] is None), *forms]))

    def as_labels(self, cells: pd.Series, levels: list[Any]) -> list[Any]:
        """Levels as a labelled column spells them, if they were given as its codes."""
        labels = {key(code): label for label, code in self.codes.get(cells.name, {}).items()}
        spelled = set(labels.values())
        if cells.dtype.kind in "iuf" or all(level in spelled for level in levels):
            return levels
        return [labels.get(key(level), level) for level in levels]


def _label_of(item: Hashable, codes: Mapping[str, Any]) -> str | None:
    """The label that `item` names. Where it could be a code or a label, a number is a code."""
    by_code = next((label for label, code in codes.items() if key(code) == key(item)), None)
    by_label = next((label for label in codes if key(label) == key(item)), None)
    if by_code is not None and (not isinstance(item, str) or is_non_answer(by_code)):
        return by_code
    return by_label or by_code
