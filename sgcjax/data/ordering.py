"""Putting one column's values in order, or saying why they have none."""

import datetime
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from sgcjax._errors import InputError
from sgcjax._messages import Message, listing, option, worded
from sgcjax.data import remedies
from sgcjax.data.censoring import ABOVE, BELOW
from sgcjax.data.column import MISSING
from sgcjax.data.detection_limits import Limit, stand_ins
from sgcjax.data.limits import MAX_COVARIATE_LEVELS
from sgcjax.data.values import (
    UNSAVED_FORMULA,
    UNSEEN,
    as_typed,
    distinct,
    is_missing,
    key,
    match,
    objects,
    recode,
    rows_at_each,
    same_numbers,
)
from sgcjax.data.words import is_non_answer, usual_order

_TIMES = (datetime.date, datetime.time, np.datetime64, pd.Period)


@dataclass(frozen=True)
class Ranked:
    """A column in order.

    Attributes:
        values: the distinct values from low to high.
        codes: each row's position among them.
        levels: whether they are levels, of which only the order has meaning, and not measurements.
        stand_ins: the value that stands for each cell such as "<0.4".
        censoring: for each row, `EXACT`, `ABOVE` or `BELOW`, if ranks cannot order the cells.
        inferred_gaps: the undeclared codes that were read as gaps.
    """

    values: np.ndarray
    codes: np.ndarray
    levels: bool
    stand_ins: Mapping[str, float] = field(default_factory=dict)
    censoring: np.ndarray | None = None
    inferred_gaps: tuple[Hashable, ...] = ()


class UnorderedError(InputError):
    """A column holds categories with no known order."""


class StrayTextError(InputError):
    """A column holds text among numbers."""


class DatesError(InputError):
    """A column holds dates or times."""


def rank(
    cells: pd.Series,
    *,
    levels: Sequence[Any] | None,
    missing_codes: tuple[Hashable, ...],
    declared: bool,
    places: Mapping[str, str],
    any_order: bool = False,
    categorical: bool = False,
) -> Ranked:
    """Clean and order a column. `places` says where in its file each stray text first stood.

    With `any_order`, categories that have no order keep that of their dtype, or are sorted. In a
    `categorical` column, text among numbers is one more category, even if it is ">2".
    """
    if cells.dtype.kind == "M" and cells.notna().any():
        raise _times_error(cells.name)
    try:
        found, codes = distinct(cells)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"Column {listing([cells.name])} holds lists or other nested values. "
            "Give each cell a single value, " + remedies.OR_LEAVE_OUT
        ) from error
    categories, ordered = _categories(cells)
    if levels is None and categories and (ordered or any_order):
        levels = objects(categories)[~is_missing(objects(categories))].tolist()
    if levels is not None:
        return _by_levels(_Locator(cells, found, codes, places), levels, missing_codes)
    if categories is None and found.dtype == object and infer_dtype(found) == "floating":
        # Spares a long column of floats from being read cell by cell.
        found, order = np.unique(found.astype(float), return_inverse=True)
        codes = recode(codes, order)
    if found.dtype == object or missing_codes:
        found, codes = _keep(found, codes, ~is_missing(found, missing_codes))
    where = _Locator(cells, found, codes, places)
    if found.dtype == object:
        # Declaring a type vouches for the order of categories that are numbers.
        nominal = categories is not None and not declared
        return _by_meaning(where, nominal, any_order, categorical)
    return _finite(where, Ranked(found, codes, levels=found.dtype == bool))


@dataclass(frozen=True)
class _Locator:
    """A column's distinct cells, able to say where one of them is."""

    cells: pd.Series
    found: np.ndarray
    codes: np.ndarray
    places: Mapping[str, str]

    def first(self, wrong: np.ndarray) -> str:
        """Name the column, and the value and row of the first cell that `wrong` marks."""
        rows = np.flatnonzero(np.append(wrong, False)[self.codes])
        value = self.found[self.codes[rows[0]]]
        label = listing([self.cells.index[rows[0]]])
        place = self.places.get(str(value), f"the row with index {label}")
        more = f" (the first of {len(rows):,} such cells)" if len(rows) > 1 else ""
        return f"Column {listing([self.cells.name])} has {listing([value])} in {place}{more}"


def _categories(cells: pd.Series) -> tuple[list[Any] | None, bool]:
    if hasattr(getattr(cells.dtype, "pyarrow_dtype", None), "ordered"):
        cells = cells.array.__arrow_array__().to_pandas()
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return cells.dtype.categories.tolist(), bool(cells.dtype.ordered)
    return None, False


def _keep(found: np.ndarray, codes: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if kept.all():
        return found, codes
    return found[kept], recode(codes, np.where(kept, np.cumsum(kept) - 1, MISSING))


def _finite(where: _Locator, ranked: Ranked) -> Ranked:
    values = ranked.values
    if values.dtype.kind == "f" and len(values) and np.isinf(values[[0, -1]]).any():
        wrong = np.array([key(cell) in (np.inf, -np.inf) for cell in where.found])
        raise InputError(
            f"{where.first(wrong)}. Replace infinities by a number beyond the column's others, "
            "which keeps their rank, or by NaN if they are missing."
        )
    return ranked


def _by_levels(
    where: _Locator, levels: Sequence[Any], missing_codes: tuple[Hashable, ...]
) -> Ranked:
    places = match(as_typed(where.found), levels, missing_codes)
    if (places == UNSEEN).any():
        raise InputError(
            f"{where.first(places == UNSEEN)}, which is not among its levels "
            f"({listing(levels)}). Add it to "
            + Message("levels=", "its levels in the types file")
            + ", or declare it "
            + remedies.BY_MISSING
            + "."
        )
    used = np.isin(np.arange(len(levels)), places)
    values, codes = _keep(objects(levels), recode(where.codes, places), used)
    if where.found.dtype != object:
        own = where.found[places >= 0]
        values = objects(own[np.unique(places[places >= 0], return_index=True)[1]].tolist())
    # Values that are not in an object array can be relied on to increase.
    if all(isinstance(value, int | float | np.number) for value in values):
        numbers = np.array(values.tolist())
        if (numbers[1:] > numbers[:-1]).all():
            values = numbers
    return Ranked(values, codes, levels=True)


def _by_meaning(where: _Locator, nominal: bool, any_order: bool, categorical: bool) -> Ranked:
    """Order cells that are not a numeric array: as numbers, as numbers with limits, or as words.

    `nominal` says that the column is an unordered categorical, even if its labels are numbers.
    """
    name = where.cells.name
    unsaved = np.array([str(cell) == UNSAVED_FORMULA for cell in where.found], dtype=bool)
    if unsaved.any():
        raise InputError(
            f"{where.first(unsaved)}: a formula with no saved value. Open the file in a "
            "spreadsheet program and save it again, " + remedies.OR_LEAVE_OUT
        )
    meanings = _category_meanings(where.found) if categorical else list(map(key, where.found))
    if any(isinstance(meaning, _TIMES) for meaning in meanings):
        raise _times_error(name)
    if any(isinstance(meaning, complex) for meaning in meanings):
        raise InputError(
            f"Column {listing([name])} holds complex numbers, which have no order. "
            "Use their real part or modulus, " + remedies.OR_LEAVE_OUT
        )
    numeric = np.array([isinstance(meaning, int | float) for meaning in meanings], dtype=bool)
    truths = np.array([isinstance(meaning, bool) for meaning in meanings], dtype=bool)
    spelled = truths.all() and any(isinstance(cell, str) for cell in where.found)
    if numeric.all() and not spelled and not (nominal and len(set(meanings)) > 2):
        numbers = np.array(meanings)
        numbers = numbers.astype(float) if numbers.dtype == object else numbers
        values, places = np.unique(numbers, return_inverse=True)
        return _finite(where, Ranked(values, recode(where.codes, places), values.dtype == bool))
    rows = rows_at_each(where.codes, len(meanings))
    counted = numeric & ~truths
    mostly = counted.mean() > 0.5 or rows[counted].sum() >= rows.sum() / 2
    if not (numeric.all() or categorical) and (mostly or counted.sum() > 1):
        limits = {int(place): Limit.of(where.found[place]) for place in np.flatnonzero(~numeric)}
        stated = {place: limit for place, limit in limits.items() if limit is not None}
        if stated == limits and len({m for m in meanings if not isinstance(m, str)}) > 1:
            return _with_limits(where, meanings, stated)
        if mostly and not nominal:
            strays = ~numeric
            strays[list(stated)] = stated == limits
            raise _stray_error(where, strays)
    return _by_words(where, meanings, rows, any_order)


def _category_meanings(found: np.ndarray) -> list[Hashable]:
    """What each cell means. Codes stay text if, like "1.1" and "1.10", two are the same number."""
    meanings = [key(cell) for cell in found]
    if not same_numbers(found):
        return meanings
    return [
        str(cell).strip() if type(meaning) in (int, float) else meaning
        for cell, meaning in zip(found, meanings, strict=True)
    ]


def _with_limits(where: _Locator, meanings: list[Any], limits: Mapping[int, Limit]) -> Ranked:
    """Measurements among which the cells at the positions of `limits` give only a limit."""
    numbers = np.array([np.nan if j in limits else m for j, m in enumerate(meanings)], dtype=float)
    measured = np.unique(numbers[~np.isnan(numbers)])
    _finite(where, Ranked(measured, where.codes, levels=False))
    if any(limit.covers(measured[0 if limit.below else -1]) for limit in limits.values()):
        return _censored(where, numbers, limits)
    numbers[list(limits)] = stand_ins(list(limits.values()), measured)
    values, places = np.unique(numbers, return_inverse=True)
    used = {str(where.found[place]).strip(): float(numbers[place]) for place in limits}
    return Ranked(values, recode(where.codes, places), levels=False, stand_ins=used)


def _censored(where: _Locator, numbers: np.ndarray, limits: Mapping[int, Limit]) -> Ranked:
    """Measurements among which some limits lie, so that the order of the cells is not known."""
    measured, sides = np.unique(numbers[~np.isnan(numbers)]), np.zeros(len(numbers) + 1, np.int8)
    for place, limit in limits.items():
        numbers[place] = measured[0] if limit.number is None else limit.number
        sides[place] = BELOW if limit.below else ABOVE
    # Where a limit lies beyond every measurement, one more value stands for all that is past it.
    outer = {
        place: Limit(limit.below, numbers[place])
        for place, limit in limits.items()
        if (numbers[place] <= measured[0] if limit.below else numbers[place] >= measured[-1])
    }
    ends = stand_ins(list(outer.values()), measured)
    values = np.unique([*numbers, *ends])
    codes = recode(where.codes, np.searchsorted(values, numbers))
    used = {str(where.found[place]).strip(): end for place, end in zip(outer, ends, strict=True)}
    return Ranked(values, codes, levels=False, stand_ins=used, censoring=sides[where.codes])


def _stray_error(where: _Locator, strays: np.ndarray) -> InputError:
    return StrayTextError(
        f"{where.first(strays)}, among numbers. Replace it by a number, or by a limit such as "
        "<0.1 if it means too small to measure; declare it "
        + remedies.by_missing_codes({where.cells.name: where.found[strays][:6].tolist()})
        + " if it marks a gap; list the values from low to high "
        + remedies.BY_LEVELS
        + "; "
        + remedies.OR_LEAVE_OUT
    )


def _by_words(
    where: _Locator, meanings: list[Hashable], rows: np.ndarray, any_order: bool
) -> Ranked:
    """Text in the usual order of its words. Two words that have none are put alphabetically."""
    name = where.cells.name
    spellings: dict[Hashable, Counter] = {}
    for cell, meaning, count in zip(where.found, meanings, rows, strict=True):
        spelling = cell.strip() if isinstance(cell, str) else cell
        spellings.setdefault(meaning, Counter())[spelling] += count
    # The commonest spelling stands for the others, whatever the order of the rows.
    labels = {
        meaning: max(sorted(counts, key=str), key=counts.__getitem__)
        for meaning, counts in spellings.items()
    }
    order = sorted(labels, key=str)
    if len(order) > 2:
        order.sort(key=lambda meaning: meaning if isinstance(meaning, int | float) else np.inf)
    if (usual := usual_order(order)) is not None:
        order = [order[place] for place in usual]
    elif len(labels) > 2 and not any_order:
        totals = {meaning: counts.total() for meaning, counts in spellings.items()}
        rarest = min(totals, key=totals.__getitem__)
        lone = totals[rarest] == 1 and len(labels) < rows.sum() / 4
        typo = where.first(np.array([meaning == rarest for meaning in meanings])) if lone else None
        raise _unordered_error(name, sorted(labels.values(), key=str), int(rows.sum()), typo)
    codes = recode(where.codes, [order.index(meaning) for meaning in meanings])
    return Ranked(objects(labels[meaning] for meaning in order), codes, levels=True)


def _times_error(name: Hashable) -> InputError:
    return DatesError(
        f"Column {listing([name])} holds dates or times. Convert them to numbers, such as days "
        "since a starting date, " + remedies.OR_LEAVE_OUT
    )


def _unordered_error(name: Hashable, labels: list[Any], rows: int, typo: str | None) -> InputError:
    shown = listing([name])
    if all(isinstance(label, str) for label in labels):
        dated = pd.Series(labels[:50]).str.match(r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}\b")
        if dated.all():
            return _times_error(name)
    if len(labels) == rows > 12:
        return UnorderedError(
            f"Column {shown} has different text in every row ({listing(labels, 3)}), like a row "
            "identifier. Leave it out " + remedies.BY_DROPPING + "."
        )
    unanswered = [label for label in labels[:50] if is_non_answer(label)]
    answers = [label for label in labels if label not in unanswered]
    if unanswered and (len(answers) <= 2 or usual_order(answers) is not None):
        return UnorderedError(
            f"Column {shown} has {listing(unanswered)}, with no known order among its other "
            "values. Declare what marks a gap "
            + remedies.by_missing_codes({name: unanswered})
            + ", list all the values from low to high "
            + remedies.BY_LEVELS
            + ", "
            + remedies.OR_LEAVE_OUT
        )
    example = listing(labels) if len(labels) <= 12 else "..."
    by_levels = Message(
        f"with levels={{{shown}: [{example}]}} (or use an ordered pandas Categorical)",
        worded(remedies.BY_LEVELS, "command line"),
        worded(remedies.BY_LEVELS, "types file"),
    )
    adjust = "If they have none, adjust for it " + remedies.as_covariate(name) + ". Otherwise list"
    if len(labels) > MAX_COVARIATE_LEVELS:
        adjust = (
            "If they identify people or centres, give it as "
            + option("clusters")
            + ". Otherwise list"
        )
    return UnorderedError(
        f"Column {shown} has {len(labels):,} values with no known order: {listing(labels, 6)}. "
        + adjust
        + " them from low to high "
        + by_levels
        + ", "
        + remedies.OR_LEAVE_OUT
        + (f" {typo} only, which may be a typing error." if typo else "")
    )
