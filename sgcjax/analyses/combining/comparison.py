"""Differences between the results of separate groups."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import Note, listing, note
from sgcjax.analyses.combining.pooling import pooled
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import Layout, PairLayout, Shaped
from sgcjax.analyses.results.parts import Origin, Part, Reorientation
from sgcjax.data.column import MISSING
from sgcjax.data.table import Design
from sgcjax.data.values import key
from sgcjax.uncertainty.differences import differences_of
from sgcjax.uncertainty.draws import PosteriorDraws
from sgcjax.uncertainty.posterior import POSTERIOR
from sgcjax.uncertainty.wald import WorkingModel

# Separate rows do not agree in so many cells by chance.
_AGREEING_CELLS = 40


@result_class
class Comparison(Estimates):
    """The first group's estimates less each other group's.

    `estimate`, `se`, `tidy` and `wald` are for the analysis's main estimates. Each of its `parts`
    is also an attribute that holds the difference, such as `r2` or `loadings`, and the same name
    with `_se` holds the standard error of that difference.
    """

    _groups: Mapping[Hashable, Estimates]

    @property
    def groups(self) -> dict[Hashable, Estimates]:
        """Each group's own result, with components and factors aligned with the first group's."""
        return dict(self._groups)

    def __getattr__(self, name: str) -> Shaped:
        parts = vars(self).get("_parts", {})
        if name in parts:
            return parts[name].value(name)
        if name.removesuffix("_se") in parts:
            return parts[name.removesuffix("_se")].se()
        raise AttributeError(
            f"A comparison has no {name!r}. It has the differences in {listing(parts)}, and each "
            "group's own result is in groups."
        )

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._parts, *(f"{name}_se" for name in self._parts)]

    def _shaped(self, flat: np.ndarray, name: str) -> Shaped:
        return Layout(self._index).shaped(flat, name)

    def _specification(self) -> list[object]:
        return [(name, group._specification()) for name, group in self._groups.items()]

    def _reorientation(self, target: Estimates) -> dict[str, Reorientation]:
        if not isinstance(target, Comparison):
            return {}
        others = np.arange(len(self._groups) - 1)[:, None]
        return {
            name: Reorientation(
                (indices + others * len(indices)).ravel(), np.tile(signs, len(others))
            )
            for name, (indices, signs) in self._first._reorientation(target._first).items()
        }

    def _aligned_with(self, target: Estimates) -> Self:
        if not isinstance(target, Comparison):
            return self
        first = self._first._aligned_with(target._first)
        groups = {name: group._aligned_with(first) for name, group in self._groups.items()}
        return replace(super()._aligned_with(target), _groups=groups)

    @property
    def _first(self) -> Estimates:
        return next(iter(self._groups.values()))

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        by_group = zip(*(result._groups.values() for result in results), strict=True)
        return replace(self, _groups=dict(zip(self._groups, map(pooled, by_group), strict=True)))


def compare(
    first: Estimates | Mapping[Hashable, Estimates],
    second: Estimates | None = None,
    *more: Estimates,
) -> Comparison:
    """The first group's estimates less another's, from the same analysis of separate rows.

    Give the results one after another, or as one mapping from each group's name to its result.
    Otherwise the groups are numbered from 1. With more than two, the differences are labelled
    (group, term). `wald()` on the result tests whether the groups differ at all.

    Subgroups of one survey share clusters, so they are not independent. Fit each to the whole
    table with `subset`, and their covariance is counted.
    """
    given = _named(first, second, more)
    (name, first_result), *others = given.items()
    groups = {label: result._aligned_with(first_result) for label, result in given.items()}
    parts, results = _differences(groups), list(groups.values())
    _check_separate_rows(results)

    notes = [record for result in results for record in result._mismatch_notes(first_result)]
    notes = list(dict.fromkeys(notes))
    # Plain estimates, such as a bootstrap of some numbers, do not say which analysis they are.
    alike = [
        one for one in results if type(one) is type(first_result) is not Estimates or one._whole
    ]
    adjustments = {
        frozenset(fit.table.covariate_names) for one in results for fit in one._origin.fits
    }
    if len(adjustments) > 1 or any(
        one._specification() != alike[0]._specification() for one in alike
    ):
        text = (
            "The groups' results are not of the same analysis. They differ in their outcome, "
            "columns, covariates, rotation or kind of estimate, and not only in their rows."
        )
        notes.append(note("analyses_differ", text))
    notes += _coding_notes(results)
    has_errors = parts[next(iter(parts))].distribution.has_errors
    if has_errors and _survey_designs(results) and _common_design(results) is None:
        text = (
            "The groups are taken as independent, which fails if they share survey clusters. If "
            "they do, fit each to the whole table, choosing its rows with subset=, and "
            "compare those fits' own results, not bootstrapped or pooled ones."
        )
        notes.append(note("groups_assumed_independent", text))
    if has_errors and any(_overlap(*pair) for pair in itertools.combinations(results, 2)):
        text = (
            "Some rows are in more than one of the groups. The standard errors take the groups as "
            "independent, so they are wrong. Compare groups that have no row in common."
        )
        notes.append(note("groups_overlap", text))
    warn(*notes)
    rest = "each other group" if len(others) > 1 else f"group {listing([others[0][0]])}"
    return Comparison(
        _parts=parts,
        _origin=Origin(
            f"Group {listing([name])} less {rest}: {first_result._origin.title}",
            tuple(fit for result in results for fit in result._origin.fits),
            first_result._origin.columns,
            errors=POSTERIOR * isinstance(next(iter(parts.values())).distribution, PosteriorDraws),
            estimand="Difference between groups",
        ),
        notes=(*_inherited_notes(groups), *notes),
        _groups=groups,
    )


def _named(first: object, second: object, more: Sequence[object]) -> dict[Hashable, Estimates]:
    is_mapping = isinstance(first, Mapping) and second is None
    groups = dict(first if is_mapping else enumerate([first, second, *more], 1))  # type: ignore[call-overload]
    if len(groups) < 2 or not all(isinstance(result, Estimates) for result in groups.values()):
        raise InputError(
            'compare takes the results of at least 2 groups, such as model.regress("y"). Give them '
            "one after another, or by name, as in {'women': ..., 'men': ...}."
        )
    return groups


def _differences(groups: Mapping[Hashable, Estimates]) -> dict[str, Part]:
    """The differences in the main estimates, and in every other part that all the groups have."""
    results, design = list(groups.values()), _common_design(list(groups.values()))
    for result in results:
        wanted, given = results[0]._index, result._index
        if odd := [*wanted.difference(given, sort=False), *given.difference(wanted, sort=False)]:
            raise InputError(
                f"Only one of the results has {listing(odd)}. Run the same analysis, on the same "
                "columns in the same order, in each group."
            )
    by_group = [result._all_parts() for result in results]
    differences: dict[str, Part] = {}
    for name, part in by_group[0].items():
        is_main = not differences
        own = [one._main for one in results] if is_main else [each.get(name) for each in by_group]
        matched = [
            each.distribution.select(positions)
            for each in own
            if each is not None and (positions := each.positions_of(part)) is not None
        ]
        if len(matched) == len(results):
            differences[name] = Part(
                differences_of(matched, design),
                _layout(part.layout, groups),
                working=_working_model([each for each in own if each is not None]),
            )
    return differences


def _working_model(parts: Sequence[Part]) -> WorkingModel:
    first = parts[0]
    alike = [
        part.working.within
        for part in parts
        if part.layout.index.equals(first.layout.index)
        and part.working.within.shape == first.working.within.shape
    ]
    return replace(first.working, within=np.mean(alike, axis=0)).of_differences(len(parts))


def _layout(layout: Layout, groups: Mapping[Hashable, Estimates]) -> Layout:
    if len(groups) == 2:
        return Layout(layout.index) if isinstance(layout, PairLayout) else layout
    names = pd.Index(list(groups)[1:], tupleize_cols=False).repeat(len(layout.index))
    within = np.tile(np.arange(len(layout.index)), len(groups) - 1)
    levels = [layout.index.get_level_values(k)[within] for k in range(layout.index.nlevels)]
    return Layout(pd.MultiIndex.from_arrays([names, *levels], names=["group", *layout.index.names]))


def _check_separate_rows(results: Sequence[Estimates]) -> None:
    tables = [id(table) for one in results for table in {fit.table for fit in one._origin.fits}]
    if len(set(tables)) < len(tables) and all(one._main.distribution.has_errors for one in results):
        raise InputError(
            "These results come from the same rows, so they are not independent. Write their "
            "difference as a function for model.delta, or regress a list of outcomes."
        )


def _overlap(first: Estimates, second: Estimates) -> bool:
    """Whether two results are of one table, and both fitted some of its rows."""
    if not (first._origin.fits and second._origin.fits):
        return False
    one, other = first._origin.fits[0].table, second._origin.fits[0].table
    if one.n_rows != other.n_rows or not (one.has_rows and other.has_rows):
        return False
    agreeing = 0
    for column in (column for column in one.columns if column.name in other.names):
        twin = other.find(column.name, "columns")
        both = (column.codes != MISSING) & (twin.codes != MISSING)
        if (column.values[column.codes[both]] != twin.values[twin.codes[both]]).any():
            return False
        agreeing += both.sum()
    return agreeing >= _AGREEING_CELLS


def _coding_notes(results: Sequence[Estimates]) -> list[Note]:
    """That a covariate whose coefficients are compared has other knots or another reference."""
    codings: dict[Hashable, set[tuple[object, ...]]] = {}
    index = results[0]._index
    compared = {label for level in range(index.nlevels) for label in index.get_level_values(level)}
    for fit in (fit for result in results for fit in result._origin.fits):
        for one in () if fit.table.covariates is None else fit.table.covariates.variables:
            if one.kind != "linear" and compared.intersection(one.labels):
                reference = [key(one.levels[0])] * (one.kind == "categorical")
                codings.setdefault(one.name, set()).add((*reference, *one.knots))
    names = [name for name, found in codings.items() if len(found) > 1]
    text = (
        f"The coefficients of {listing(names)} mean different things in the groups, whose "
        "reference levels or knots differ. Ignore their differences, and leave them out of a "
        "joint test. The other coefficients can be compared."
    )
    return [note("codings_differ", text, names)] if names else []


def _survey_designs(results: Sequence[Estimates]) -> list[Design]:
    designs = (fit.table.design for result in results for fit in result._origin.fits)
    return [design for design in designs if design is not None and design.grouped]


def _common_design(results: Sequence[Estimates]) -> Design | None:
    """The one survey of which the results are subgroups with no row in common, if there is one."""
    designs = _survey_designs(results)
    shared = (
        len(designs) == len(results)
        and all(result._main.distribution.has_contributions for result in results)
        and all(np.array_equal(design.clusters, designs[0].clusters) for design in designs)
        and np.sum([design.weights > 0 for design in designs], axis=0).max() == 1
    )
    return designs[0] if shared else None


def _inherited_notes(groups: Mapping[Hashable, Estimates]) -> list[Note]:
    return [
        note(record.code, f"Group {listing([name])}: " + record, record.columns)
        for name, result in groups.items()
        for record in result._all_notes()
    ]
