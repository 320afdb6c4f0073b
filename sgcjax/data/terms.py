"""From the `covariates` argument of `fit` to checked covariates."""

import difflib
import itertools
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import Message, listing, note
from sgcjax.data import limits, options
from sgcjax.data.column import Column
from sgcjax.data.covariates import COVARIATE_KINDS, Covariate, Covariates
from sgcjax.data.frames import check_names
from sgcjax.data.values import rows_at_each

# A level with fewer rows than this gets no coefficient.
FEWEST_ROWS = 5
# Harrell's quantiles for four knots (Regression Modeling Strategies, section 2.4.6).
_KNOT_SHARES = (0.05, 0.35, 0.65, 0.95)
_MOST_CODES = 10
_GROUPING = re.compile(r"(?<![a-z])(site|cent(re|er)|clinic|region|country|state|race)(_?id)?$")
# A term is collinear if the earlier ones leave less than this share of its variance.
_LEAST_RESIDUAL_VARIANCE = 1e-8


@dataclass(frozen=True)
class Request:
    """What the user asked for.

    Attributes:
        kinds: each named covariate's kind, or None to infer it.
        automatic: whether every column of unordered categories is wanted too. Otherwise a request
            that names any covariate brings only those that cannot be modelled.
    """

    kinds: dict[Hashable, str | None]
    interactions: list[tuple[Hashable, ...]]
    automatic: bool = False

    def __bool__(self) -> bool:
        return self.automatic or bool(self.kinds)

    @classmethod
    def of(cls, headings: pd.DataFrame, given: Any) -> Self:
        known = set(headings.columns)
        if given is None:
            return cls({}, [])
        if isinstance(given, str) and given == "auto":
            return cls({}, [], automatic=True)
        if options.is_mapping(given):
            items = list(given.items())
        elif options.is_list(given) and not (isinstance(given, tuple) and given in known):
            listed = sorted(given, key=str) if isinstance(given, set | frozenset) else given
            items = [(item, None) for item in listed]
        else:
            items = [(given, None)]
        kinds: dict[Hashable, str | None] = {}
        interactions, automatic = [], False
        for item, kind in items:
            if isinstance(item, tuple) and len(item) > 1 and item not in known:
                check_names(item, headings, "covariates")
                interactions.append(item)
            elif isinstance(item, str) and item == "auto" and item not in known:
                automatic = True
            else:
                check_names([item], headings, "covariates")
                kinds[item] = None if kind is None else _kind(item, kind)
        for members in interactions:
            if len(set(members)) < len(members):
                raise InputError(
                    f"The interaction {members} repeats a column. For a curve, use a spline."
                )
            kinds |= {name: kinds.get(name) for name in members}
        return cls(kinds, interactions, automatic)


def _kind(name: Hashable, given: object) -> str:
    spelled = str(given).strip().lower().replace("nominal", "categorical")
    if spelled in COVARIATE_KINDS:
        return spelled
    close = difflib.get_close_matches(spelled, COVARIATE_KINDS, n=1)
    raise InputError(
        f"Unknown kind {listing([given])} for the covariate {listing([name])}."
        + (f" Did you mean {close[0]!r}?" if close else "")
        + f" The kinds are {listing(COVARIATE_KINDS)}."
    )


def build_covariates(
    variables: Sequence[Covariate],
    interactions: Iterable[tuple[Hashable, ...]],
    weights: np.ndarray,
) -> Covariates | None:
    """The terms of these covariates, all of which vary. A row of weight 0 is not fitted."""
    positions = {one.name: position for position, one in enumerate(variables)}
    terms: dict[frozenset[int], tuple[int, ...]] = {
        frozenset([at]): (at,) for at in positions.values()
    }
    for names in interactions:
        members = [positions[name] for name in names if name in positions]
        # An interaction brings the lower ones with it, or its meaning would depend on the coding.
        for size in range(2, len(members) + 1):
            for term in itertools.combinations(members, size):
                terms.setdefault(frozenset(term), term)
                limits.check_terms(len(terms))
    if not variables:
        return None
    sizes = [len(variable.labels) for variable in variables]
    limits.check_terms(
        sum(int(np.prod([sizes[at] for at in term], dtype=float)) for term in terms.values())
    )
    covariates = Covariates.of(variables, list(terms.values()), weights)
    if repeated := [label for label, count in Counter(covariates.labels).items() if count > 1]:
        raise InputError(f"Two coefficients would be named {listing(repeated)}. Rename a column.")
    _check_collinearity(covariates)
    return covariates


def warn_of_codes(columns: Iterable[Column]) -> None:
    """Say which of these covariates, linear only by default, look like codes for categories."""
    if coded := [
        column.name
        for column in columns
        if len(column.values) > 2
        and (column.values % 1 == 0).all()
        and (len(column.values) <= _MOST_CODES or _GROUPING.search(str(column.name).lower()))
    ]:
        text = (
            f"The covariates {listing(coded)} look like codes, and were taken as linear. "
            "If they stand for categories, say so "
            + Message(
                f'with covariates={{{listing(coded[:1])}: "categorical"}}', "with --categorical"
            )
            + "; or declare them linear."
        )
        warn(note("coded_covariates", text, coded))


def rare_coefficients(covariates: Covariates) -> np.ndarray:
    """The coefficients of levels that have too few rows for a standard error."""
    return covariates.level_rows < FEWEST_ROWS


def named_covariate(column: Column, kind: str) -> Covariate:
    """A column as the kind of covariate that the user asked for."""
    shown, knots = listing([column.name]), np.empty(0)
    if kind == "categorical" and len(column.values) > limits.MAX_COVARIATE_LEVELS:
        raise InputError(
            f"The covariate {shown} has {len(column.values):,} levels; the limit is "
            f"{limits.MAX_COVARIATE_LEVELS}. Merge them, or if they identify people or centres, "
            "give the column as " + Message("clusters=.", "--clusters.")
        )
    if kind != "categorical" and column.values.dtype == object:
        raise InputError(
            f"The covariate {shown} holds labels, so it cannot be {kind}. Declare it categorical."
        )
    if kind == "spline":
        shares = np.cumsum(column.counts) / column.counts.sum()
        knots = np.unique(column.values[np.searchsorted(shares, _KNOT_SHARES)]).astype(float)
        if len(knots) < 3:
            raise InputError(
                f"The covariate {shown} has too few distinct values for a spline. Declare it "
                "categorical or linear."
            )
    return Covariate(column, kind, knots)


def _check_collinearity(covariates: Covariates) -> None:
    labels, change = covariates.labels, covariates.standardising()
    if empty := [label for label, own in zip(labels, change.T, strict=True) if not own.any()]:
        raise InputError(
            f"No row has the combination {listing(empty)}. Merge some levels, or leave that "
            "interaction out."
        )
    residual = matrix = change.T @ covariates.covariance @ change
    for position, label in enumerate(labels):
        if residual[position, position] < _LEAST_RESIDUAL_VARIANCE:
            weights = np.linalg.solve(matrix[:position, :position], matrix[:position, position])
            causes = [labels[at] for at in np.flatnonzero(np.abs(weights) > 1e-4)]
            raise InputError(
                f"The covariates are collinear: {listing([label])} follows from {listing(causes)}. "
                "Leave one of them out, or merge the levels that coincide."
            )
        pivot = residual[position]
        residual = residual - np.outer(pivot, pivot) / pivot[position]


def warn_of_rare_levels(covariates: Covariates) -> None:
    """Say which levels have too few rows for a coefficient."""
    found, crossed = {}, rare_coefficients(covariates)
    for index, one in enumerate(covariates.variables):
        if not one.has_levels:
            continue
        rows = rows_at_each(one.levels_at(one.column.codes), len(one.levels))
        if (rows < FEWEST_ROWS).any():
            rare = [one.levels[at] for at in np.flatnonzero(rows < FEWEST_ROWS)]
            found[one.name] = f"{listing(rare, 6)} in {listing([one.name])}"
            crossed &= ~covariates.involving(index)
    shown = list(found.values())
    if labels := [label for label, own in zip(covariates.labels, crossed, strict=True) if own]:
        shown.append(f"a combination behind {listing(labels, 6)}")
    if shown:
        text = (
            f"These levels have fewer than {FEWEST_ROWS} rows: {'; '.join(shown)}. A "
            "coefficient that rests on one is withheld. Merge each with a similar level."
        )
        warn(note("rare_covariate_levels", text, found))
