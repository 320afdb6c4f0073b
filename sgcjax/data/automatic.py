"""The role of each column that the user gave none: modelled, a covariate, or left out.

A column with an order is modelled, and one of unordered categories is a covariate. Identifiers,
dates, and categories that cannot serve are left out, unless the user asked for them. A measurement
that cannot be read is never left out, so its refusal stands.
"""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import Note, listing, note, option
from sgcjax.data import limits, remedies
from sgcjax.data.column import MISSING, Column
from sgcjax.data.column_reader import ColumnReader, Reading
from sgcjax.data.covariates import GAP_LEVEL, Covariate, Covariates, own_values
from sgcjax.data.omissions import Omission
from sgcjax.data.ordering import DatesError, StrayTextError, UnorderedError
from sgcjax.data.suspects import is_identifier, is_named_identifier, may_be_identifier
from sgcjax.data.terms import FEWEST_ROWS, Request
from sgcjax.data.values import key, objects, rows_at_each
from sgcjax.data.words import is_non_answer, usual_order

_MOST_CODES, _LEAST_ROWS_PER_CODE, _LEAST_WORD_SHARE = 20, 4, 0.1
# A number with a sign of currency, separators or a unit, as in "$1,200", "1,5" and "12 kg".
_QUANTITY = r"[$€£]?[-+]?\d+([.,]\d+)*( ?%| [^\W\d]{1,6}(/[^\W\d]{1,3})?)?"
_CLOCK_TIME = r"\d+:\d\d(:\d\d)?"


class Placement(NamedTuple):
    """Where the columns went, each in the table's order."""

    modelled: list[Reading]
    covariates: list[Covariate]
    omitted: list[Omission]


@dataclass(frozen=True)
class Wishes:
    """What the user's arguments say of the columns.

    Attributes:
        free: those with no declared type, order or role.
        asked: those that may not be left out.
        to_model: those that are modelled if they can be, even if they have no order.
    """

    request: Request
    free: Collection[Hashable]
    asked: Collection[Hashable]
    to_model: Collection[Hashable]


def place_columns(
    readings: Mapping[Hashable, Reading | InputError],
    reader: ColumnReader,
    wishes: Wishes,
    named: Covariates | None,
) -> Placement:
    """Place the columns, from what came of reading each as a modelled one.

    `named` are the covariates that the user named, which the automatic ones must not repeat.
    """
    columns = {
        name: found.column
        for name, found in readings.items()
        if isinstance(found, Reading) and found.column
    }
    moved: dict[Hashable, Covariate | Omission] = {}
    unordered: dict[Hashable, Column] = {}
    for name in wishes.free:
        found = readings[name]
        if name not in wishes.asked and (cause := _unusable(name, found, reader)):
            moved[name] = Omission(name, cause)
        elif name in columns and (name in wishes.to_model or not wishes.request.automatic):
            continue
        elif categories := _categories(name, found, reader):
            unordered[name] = categories

    measured = [own for name, own in columns.items() if not (name in moved or name in unordered)]
    terms = _Terms(reader, named, [own for own in measured if not may_be_identifier(own)])
    # The coarser of two nested columns comes first, so a trial's arm outlasts its clusters.
    for name in sorted(unordered, key=lambda name: len(unordered[name].values)):
        binary = columns[name] if name in columns and columns[name].kind == "binary" else None
        placed = terms.add(unordered[name]) if wishes.request else Omission(name, "unordered")
        if isinstance(placed, Covariate):
            moved[name] = replace(placed, modelled=binary)
        elif name not in wishes.asked and (placed.repeats or binary is None):
            moved[name] = placed

    adjusted = named is not None or any(isinstance(own, Covariate) for own in moved.values())
    if len(columns.keys() - moved.keys()) < limits.MIN_COLUMNS - adjusted:
        # Too little else is left for a model, so the user must mean these columns.
        for name, column in columns.items():
            if not is_named_identifier(name, len(column.values), len(column.values)):
                moved.pop(name, None)
    placement = Placement([], [], [])
    for name, found in readings.items():
        match moved.get(name, found):
            case Reading() as reading:
                placement.modelled.append(reading)
            case Covariate() as covariate:
                placement.covariates.append(covariate)
            case Omission() as omission:
                placement.omitted.append(omission)
            case InputError() as refusal:
                raise refusal
    return placement


def regrouping_notes(covariates: Collection[Covariate]) -> list[Note]:
    """One note on the automatic covariates whose levels are not simply their categories."""
    changes = {}
    for one in covariates:
        is_mixed = len(set(map(_is_word, own_values(one.column)))) > 1
        parts = ["numbers count as categories, as its words do" * is_mixed, one.regrouping]
        changes[one.name] = " and ".join(filter(None, parts))
    changed = [name for name, change in changes.items() if change]
    text = (
        "To make covariates that fit every row, with enough rows in each level: "
        + "; ".join(f"in {listing([name])} {changes[name]}" for name in changed)
        + ". To keep a covariate's own levels, and fit only the rows that have it, name it in "
        + option("covariates")
        + ". To model it, give its order "
        + remedies.BY_LEVELS
        + "."
    )
    return [note("covariates_regrouped", text, changed)] if changed else []


def _unusable(name: Hashable, found: Reading | InputError, reader: ColumnReader) -> str | None:
    """The cause for which a column is of no use in any role. A measurement is refused."""
    if isinstance(found, Reading):
        if found.column is None or not is_identifier(found.column):
            return None
        n_values, n_rows = len(found.column.values), np.sum(found.column.codes != MISSING)
        return "identifier" if n_values == n_rows else "repeated identifier"
    cells = reader.frame[name][reader.used]
    if isinstance(found, DatesError):
        return None if pd.api.types.infer_dtype(cells).startswith("timedelta") else "dates"
    if pd.api.types.infer_dtype(cells) == "mixed":
        cells = cells.map(str, na_action="ignore")
    n_values, n_rows = cells.nunique(), cells.count()
    if is_named_identifier(name, n_values, n_rows):
        return "labels" if n_values == n_rows else "repeated identifier"
    if not isinstance(found, UnorderedError):
        return None
    texts = cells.dropna().drop_duplicates()[:1000].astype(str).str.strip()
    if (
        n_values > _MOST_CODES
        and texts.str.fullmatch(_QUANTITY).all()
        and cells.dtype != "category"
    ):
        raise InputError(
            f"Column {listing([name])} holds numbers that are written as text, such as "
            f"{listing(texts[:3])}. Write them as plain numbers, " + remedies.OR_LEAVE_OUT
        )
    if n_values > _MOST_CODES and texts.str.fullmatch(_CLOCK_TIME).all():
        return "dates"
    if n_values > n_rows / 2:
        return "labels"
    return "levels" if n_values > limits.MAX_COVARIATE_LEVELS else None


def _categories(name: Hashable, found: Reading | InputError, reader: ColumnReader) -> Column | None:
    """The column as a categorical covariate, if nothing puts its values in an order."""
    cells = reader.frame[name]
    if isinstance(found, InputError):
        orderless = (
            isinstance(found, UnorderedError | StrayTextError)
            and cells[reader.used].nunique() <= limits.MAX_COVARIATE_LEVELS
        )
    elif found.column is None or len(found.column.values) > 2:
        orderless = name in reader.notes.nominal
    else:
        # A file's labels come in the order of their codes, which says nothing of two groups.
        ordered = getattr(cells.dtype, "ordered", False) and name not in reader.notes.codes
        orderless = not ordered and all(map(_is_word, found.column.values))
    column = reader.covariate(name, "categorical").column if orderless else None
    if column is None or (isinstance(found, StrayTextError) and not _are_codes(column)):
        return None
    answers = [value for value in column.values if not is_non_answer(value)]
    return column if len(answers) < 2 or usual_order(answers) is None else None


def _is_word(value: Hashable) -> bool:
    return isinstance(key(value), str)


def _are_codes(column: Column) -> bool:
    """Whether numbers and words are a few categories, and not a measurement with stray text."""
    words = np.array(list(map(_is_word, column.values)))
    recur = np.sum(column.codes != MISSING) >= _LEAST_ROWS_PER_CODE * len(words)
    marks_gaps = any(
        is_non_answer(word) or not any(map(str.isalnum, word)) for word in column.values[words]
    )
    share = column.counts[words].sum() / column.counts.sum()
    return len(words) <= _MOST_CODES and recur and share >= _LEAST_WORD_SHARE and not marks_gaps


class _Terms:
    """The covariates' terms so far, over the fitted rows, to which automatic ones are added."""

    def __init__(
        self, reader: ColumnReader, named: Covariates | None, measured: list[Column]
    ) -> None:
        self.used, self.weights, self.measured = reader.used, reader.weights, measured
        self.design = np.ones((self.used.sum(), 1))
        self.owners: list[Hashable] = [None]
        if named is not None:
            own = named.own_design()[self.used] @ named.standardising()
            self.design = np.hstack([self.design, own])
            self.owners += [name for name, labels in named.labels_by_term.items() for _ in labels]

    def add(self, column: Column) -> Covariate | Omission:
        """The covariate that a column makes, or the reason why it makes none."""
        name, codes, n_values = column.name, column.codes[self.used], len(column.values)
        rows = rows_at_each(codes, n_values)
        common = np.flatnonzero(rows >= FEWEST_ROWS)
        if rows[common].sum() <= rows.sum() / 2:
            return Omission(name, "levels")
        in_common = np.isin(codes, common)
        added = codes[:, None] == common[1:]
        if repeated := self._determined(codes, in_common) or self._overlapping(added, in_common):
            return Omission(name, "repeats", repeated)

        # The gaps are one more level, and so are the rare levels together. Where such a level is
        # itself rare, or is another covariate's too, it joins the commonest.
        codes = np.where(codes == MISSING, n_values, codes)
        leaders = np.arange(codes.max() + 1)
        leaders[np.bincount(codes) < FEWEST_ROWS] = len(leaders)
        for level in np.unique(leaders[leaders >= n_values]):
            members = leaders[codes] == level
            wider = np.column_stack([self.design, added, members])
            if members.sum() >= FEWEST_ROWS and _rank(wider) == wider.shape[1]:
                added = np.column_stack([added, members])
            else:
                leaders[leaders == level] = rows.argmax()
        most = min(limits.MAX_COVARIATE_TERMS, len(codes) // FEWEST_ROWS)
        if not 0 < added.shape[1] <= most - len(self.owners[1:]):
            return Omission(name, "levels")

        self.design = np.hstack([self.design, added])
        self.owners += [name] * added.shape[1]
        if len(leaders) > n_values:
            filled = np.where(self.used & (column.codes == MISSING), n_values, column.codes)
            column = replace(column, values=objects([*column.values.tolist(), GAP_LEVEL]))
            column = column.with_codes(filled.astype(np.int32), self.weights)
        merged = (leaders != np.arange(len(leaders))).any()
        return Covariate(column, "categorical", np.empty(0), leaders if merged else None)

    def _determined(self, codes: np.ndarray, rows: np.ndarray) -> tuple[Hashable, ...]:
        """The modelled columns that differ between the levels in these rows, but never within."""
        found = []
        for column in self.measured:
            if len(column.values) > len(codes) // 2:
                continue
            own = column.codes[self.used]
            seen = rows & (own != MISSING)
            levels, values = codes[seen], own[seen]
            of_level = np.full(codes.max() + 1, MISSING)
            of_level[levels] = values
            enough = len(values) >= FEWEST_ROWS * np.sum(of_level != MISSING) > 0
            if enough and (of_level[levels] == values).all() and np.ptp(values):
                found.append(column.name)
        return tuple(found)

    def _overlapping(self, added: np.ndarray, rows: np.ndarray) -> tuple[Hashable, ...]:
        """The covariates with which these terms are collinear in these rows."""
        design, added = self.design[rows], added[rows]
        weights = np.linalg.lstsq(design, added, rcond=1e-9)[0]
        residual = added - design @ weights
        variances, directions = np.linalg.eigh(residual.T @ residual)
        involved = np.abs(weights @ directions[:, variances < 1e-6]).sum(axis=1) > 1e-6
        involved &= np.ptp(design, axis=0) > 0
        return tuple(dict.fromkeys(self.owners[at] for at in np.flatnonzero(involved)))


def _rank(design: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(design.T @ design, hermitian=True))
