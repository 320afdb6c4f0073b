"""From one column's cells to a typed, rank-coded column, over the rows that are fitted."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import listing, note
from sgcjax.data import limits, remedies
from sgcjax.data.censoring import EXACT
from sgcjax.data.column import KIND_BY_MASSES, MASSES_BY_KIND, MISSING, Column
from sgcjax.data.doubts import Findings
from sgcjax.data.events import indicator, with_event
from sgcjax.data.file_notes import FileNotes
from sgcjax.data.inference import infer_kind
from sgcjax.data.missing_codes import KEEP_CODES, clear_codes, undeclared_codes
from sgcjax.data.ordering import Ranked, rank
from sgcjax.data.values import distinct, has_padded_code, holds_durations, is_gap, rows_at_each

# A censored column with no more distinct values than this, each seen several times, is ordinal.
_MOST_CENSORED_LEVELS, _LEAST_REPEATS = 12, 3


@dataclass(frozen=True)
class Reading:
    """A column, or None if it is constant or empty, with what may need a warning.

    Attributes:
        suspects: the cells that were taken for gaps, and the values that may be gaps too.
        stand_ins: the value that stands for each cell such as "<0.4".
    """

    name: Hashable
    column: Column | None
    suspects: Findings = field(default_factory=Findings)
    stand_ins: Mapping[str, float] = field(default_factory=dict)
    covariate_kind: str = ""


@dataclass(frozen=True, eq=False)
class ColumnReader:
    """A table, with the user's orders of levels and missing codes, and the rows that are `used`."""

    frame: pd.DataFrame
    notes: FileNotes
    orders: Mapping[Hashable, Sequence[Any]]
    gaps: Mapping[Hashable, tuple[Hashable, ...]]
    used: np.ndarray
    weights: np.ndarray | None

    def modelled(
        self, name: Hashable, declared: str | None, event_name: Hashable | None
    ) -> Reading:
        if name not in self.orders:
            self.notes.check_order(self.frame[name])
        ranked, event = self._ranked(name, declared=declared is not None), None
        if len(ranked.values) < 2:
            return Reading(name, None)
        rows = rows_at_each(ranked.codes, len(ranked.values))
        suspects = self._findings(name, ranked, rows)
        if event_name is not None:
            marks = self._ranked(event_name, any_order=True)
            event = indicator(event_name, marks, self.orders.get(event_name))
            ranked = with_event(name, ranked, event)
        column = replace(self._column(name, ranked, rows), event=event)
        if ranked.censoring is None:
            kind = _kind(name, ranked, rows, column.counts, declared)
        else:
            kind = _censored_kind(column, ranked.censoring, declared)
        as_declared = declared is not None and (kind == declared or column.censored)
        return Reading(
            name, replace(column, kind=kind, declared=as_declared), suspects, ranked.stand_ins
        )

    def covariate(self, name: Hashable, kind: str | None) -> Reading:
        ranked = self._ranked_covariate(name, kind)
        if len(ranked.values) < 2:
            return Reading(name, None)
        if ranked.censoring is not None:
            raise InputError(
                f"The covariate {listing([name])} has cells that give only a limit, and a "
                "covariate must be known exactly. Model it as a column instead."
            )
        rows = rows_at_each(ranked.codes, len(ranked.values))
        kind = kind or ("categorical" if ranked.levels or self._is_padded(name) else "linear")
        column = replace(self._column(name, ranked, rows), declared=True)
        column = replace(column, kind="ordinal" if kind == "categorical" else "continuous")
        return Reading(name, column, self._findings(name, ranked, rows), ranked.stand_ins, kind)

    def rows_with(self, covariates: Mapping[Hashable, str | None]) -> np.ndarray:
        """The used rows that have all these covariates. A warning counts the others."""
        lacking = {
            name: self.used & (self._ranked_covariate(name, kind).codes == MISSING)
            for name, kind in covariates.items()
        }
        lost = np.any(list(lacking.values()), axis=0)
        if lost.any():
            counts = {name: int(own.sum()) for name, own in lacking.items() if own.any()}
            each = ", ".join(f"{count:,} lack {listing([name])}" for name, count in counts.items())
            text = (
                f"{lost.sum():,} of {self.used.sum():,} rows lack a covariate, and were left out "
                f"of the fit: {each}."
            )
            warn(note("rows_left_out", text, counts))
        return self.used & ~lost

    def _is_padded(self, name: Hashable) -> bool:
        """Whether some cell is a code such as "017", or was one in the column's file."""
        found = distinct(self.frame[name])[0]
        return name in self.notes.padded or (found.dtype == object and has_padded_code(found))

    def _ranked_covariate(self, name: Hashable, kind: str | None) -> Ranked:
        numeric, categorical = kind in ("linear", "spline"), kind == "categorical"
        return self._ranked(name, declared=numeric, any_order=True, categorical=categorical)

    def _ranked(
        self,
        name: Hashable,
        *,
        declared: bool = False,
        any_order: bool = False,
        categorical: bool = False,
    ) -> Ranked:
        """The used cells in order, with a gap in every other row."""
        cells, every_row = self.frame[name], self.used.all()
        declared_codes = self.notes.with_labels(cells, self.gaps.get(name, ()))
        inferred: tuple[Hashable, ...] = ()
        if name not in self.orders and not categorical:
            labels = self.notes.codes.get(name, {})
            inferred = clear_codes(cells, declared_codes, labels, any_order=any_order)
        ranked = rank(
            cells if every_row else cells[self.used],
            levels=self.notes.as_labels(cells, list(self.orders[name]))
            if name in self.orders
            else None,
            missing_codes=(*declared_codes, *inferred),
            declared=declared,
            places=self.notes.places.get(name, {}),
            any_order=any_order,
            categorical=categorical,
        )
        ranked = replace(ranked, inferred_gaps=inferred)
        if every_row:
            return ranked

        def widened(own: np.ndarray, blank: int) -> np.ndarray:
            result = np.full(len(cells), blank, own.dtype)
            result[self.used] = own
            return result

        censoring = None if ranked.censoring is None else widened(ranked.censoring, EXACT)
        return replace(ranked, codes=widened(ranked.codes, MISSING), censoring=censoring)

    def _findings(self, name: Hashable, ranked: Ranked, rows: np.ndarray) -> Findings:
        cells = self.frame[name]
        gaps = {c: int((is_gap(cells, [c]) & ~is_gap(cells)).sum()) for c in ranked.inferred_gaps}
        kept = KEEP_CODES in self.gaps.get(name, ())
        ranks = ranked.censoring is None and not kept
        doubtful = undeclared_codes(ranked.values, rows) if ranks else []
        return Findings(gaps, doubtful, kept, holds_durations(cells))

    def _column(self, name: Hashable, ranked: Ranked, rows: np.ndarray) -> Column:
        """The column, with no type as yet."""
        label, codes = self.notes.labels.get(name) or None, self.gaps.get(name, ())
        gaps = self.notes.with_labels(self.frame[name], (*codes, *ranked.inferred_gaps))
        column = Column(
            name,
            "",
            ranked.values,
            ranked.codes,
            rows.astype(float),
            label=label,
            missing_codes=gaps,
            censoring=ranked.censoring,
        )
        plain = self.weights is None and not column.censored
        return column if plain else column.with_codes(column.codes, self.weights)


def _censored_kind(column: Column, censoring: np.ndarray, declared: str | None) -> str:
    """The type of a censored column.

    An end is a mass if it is declared one, or if it stands for what lies beyond every measurement.
    """
    exact = column.codes[(censoring == EXACT) & (column.codes != MISSING)]
    n_levels = len(np.unique(exact))
    few = n_levels <= _MOST_CENSORED_LEVELS and len(exact) >= _LEAST_REPEATS * n_levels
    if declared in ("ordinal", "binary") or (declared is None and few):
        return "ordinal"
    floor, ceiling = MASSES_BY_KIND.get(declared or "", (False, False))
    floor |= bool(exact.min() > 0 and column.counts[0] > 0)
    ceiling |= bool(exact.max() < len(column.values) - 1 and column.counts[-1] > 0)
    return KIND_BY_MASSES[floor, ceiling]


def _kind(
    name: Hashable, ranked: Ranked, rows: np.ndarray, counts: np.ndarray, declared: str | None
) -> str:
    """The type to fit: the declared one as far as the values bear it out, or else inferred."""
    values = ranked.values
    discrete = "binary" if len(values) == 2 else "ordinal"
    kind = declared or (discrete if ranked.levels else infer_kind(rows, counts))
    fault: str | None = None
    if kind == "binary" and len(values) > 2:
        fault = "Declare it ordinal, or name the codes that mark gaps " + remedies.BY_MISSING + "."
    elif kind == "ordinal" and len(values) > limits.MAX_LEVELS:
        fault = f"The limit is {limits.MAX_LEVELS:,} levels. Declare it continuous, or round it."
    elif kind == "bounded" and len(values) == 2:
        fault = "Nothing lies between its floor and its ceiling. Declare it binary."
    elif kind in MASSES_BY_KIND and values.dtype.kind not in "iuf":
        fault = f"These are levels, not measurements. Declare it {discrete}."
    if fault:
        raise InputError(
            f"Column {listing([name])} cannot be {kind}: it has {len(values):,} distinct values "
            f"({listing(values[:6], 6)}{', ...' if len(values) > 6 else ''}). " + fault
        )
    if kind not in MASSES_BY_KIND:
        return kind
    floor, ceiling = MASSES_BY_KIND[kind]
    if declared is None:
        # Values beyond a detection limit are a mass, however few they are.
        floor |= values[0] in ranked.stand_ins.values()
        ceiling |= values[-1] in ranked.stand_ins.values()
    return KIND_BY_MASSES[floor and bool(rows[0] > 1), ceiling and bool(rows[-1] > 1)]
