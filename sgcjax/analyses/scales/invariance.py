"""Measurement invariance across groups, in the order that Wu and Estabrook (2016) advise."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import Note, listing, note, option
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import TableLayout, labels
from sgcjax.analyses.results.parts import Origin, Part, Reorientation
from sgcjax.analyses.results.summary import SummaryTable
from sgcjax.analyses.scales.goodness import Goodness
from sgcjax.analyses.scales.groups import (
    common_cuts,
    fit_groups,
    group_moments,
    is_column_name,
    read_groups,
)
from sgcjax.analyses.scales.moments import Moments, check_any_weight
from sgcjax.analyses.scales.search import best_solution, check_identified
from sgcjax.analyses.scales.sem import IF_FLAGGED
from sgcjax.analyses.scales.solutions import find_fault
from sgcjax.analyses.scales.specification import Specification
from sgcjax.analyses.scales.steps import STEPS, Step, fit_steps
from sgcjax.analyses.tested import THIS_ANALYSIS, tested_gap_notes, tested_lines
from sgcjax.data.aliases import Columns, DesignVariable
from sgcjax.data.syntax.parser import parse
from sgcjax.data.syntax.tokens import mistake
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import flagged_pair_notes
from sgcjax.uncertainty.distribution import Distribution, Known
from sgcjax.uncertainty.thin_pairs import BLIND_SD, TOLERATED_SHARE, degrees_of_freedom

MOST_MOMENTS = 5000
_SHOWN_MEASURES = ("chisq", "df", "pvalue", "cfi", "tli", "rmsea")
_REJECTED = 0.05


@result_class
class Invariance(Estimates):
    """Whether a factor model measures alike in several groups, and how the factors' means differ.

    `estimate`, `se` and `tidy` are those of `means`.

    Attributes:
        reference: the first group, with which the others are compared.
    """

    reference: Hashable
    _steps: Mapping[str, Goodness]
    # The items' loadings in the reference group, as items × factors, which fix the factors' signs.
    _loadings: np.ndarray
    _n_cutoffs: tuple[int, ...]
    _partial: frozenset[Hashable]

    @property
    def means(self) -> pd.DataFrame:
        """Each group's factor means less the reference group's, in that group's deviations.

        They assume equal thresholds, loadings and intercepts, so read `tests` first.
        """
        return self.estimate

    @property
    def deviations(self) -> pd.DataFrame:
        """Each group's factor standard deviations, where the reference group's are 1."""
        return self._parts["deviations"].value("deviation")

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each step, with its scaled measures of fit, and its test against the last."""
        warn(*self._test_notes())
        return self._tests.copy()

    @cached_property
    def _tests(self) -> pd.DataFrame:
        measures = pd.DataFrame({name: own.quiet_measures() for name, own in self._steps.items()}).T
        table = measures[[f"{name}.scaled" for name in _SHOWN_MEASURES]]
        table = table.set_axis(list(_SHOWN_MEASURES), axis=1).assign(srmr=measures["srmr"])
        differences = np.full((len(table), 3), np.nan)
        for row, (wide, narrow) in zip(
            differences[1:], pairwise(self._steps.values()), strict=True
        ):
            if not (wide.withheld or narrow.withheld):
                test = narrow.against(wide)
                row[:] = test.statistic, test.df, test.pvalue
        table[["chisq_diff", "df_diff", "pvalue_diff"]] = differences
        return table.rename_axis("step")

    def _test_notes(self) -> list[Note]:
        first_of_kind = {n.code: n for own in [*self._steps.values()][::-1] for n in own.notes}
        return list(first_of_kind.values())

    def _findings(self, level: float) -> list[str]:
        tests, lines = self._tests, list[str](self._test_notes())
        if untested := list(tests.index[tests["df_diff"] == 0]):
            lines.append(f"The items have too few levels to test equal {' or '.join(untested)}.")
        if rejected := list(tests.index[tests["pvalue_diff"] < _REJECTED]):
            lines.append(
                f"Equal {' and '.join(rejected)} are rejected at the 5% level, so a difference in "
                "means may come from the items and not from the factor."
            )
        return lines

    def _tables(self, level: float) -> list[SummaryTable]:
        tests = self._tests.reset_index()
        counts = tests[["df", "df_diff"]].map("{:.0f}".format, na_action="ignore")
        shown = tests.assign(**counts).astype(object)
        shown.loc[0, ["chisq_diff", "df_diff", "pvalue_diff"]] = ""
        caption = f"Factor means less those of group {listing([self.reference])}, in its deviations"
        return [
            SummaryTable(tests, shown, "Each step adds its equalities to those above it"),
            SummaryTable.with_intervals(self.tidy(level), level, caption),
        ]

    def _details(self) -> dict[str, object]:
        means = self.tidy().to_dict("records")
        return {"reference": self.reference, "means": means, "deviations": self.deviations}

    def _specification(self) -> list[object]:
        return [self.reference, self._origin.columns, self._partial]

    def _reorientation(self, target: Estimates) -> dict[str, Reorientation]:
        if not isinstance(target, Invariance) or self._loadings.shape != target._loadings.shape:
            return {}
        signs = np.where(np.sum(self._loadings * target._loadings, axis=0) < 0, -1, 1)
        return {"means": Reorientation.of_signs(np.tile(signs, len(self.means)))}

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        if any(one._n_cutoffs != self._n_cutoffs for one in results):
            raise InputError(
                "The imputed tables differ in which levels are empty in some group, so their "
                "thresholds cannot be pooled. Merge the rare levels before imputing."
            )
        steps = {name: Goodness.pooled([one._steps[name] for one in results]) for name in STEPS}
        shared = steps[STEPS[0]].moments
        return replace(self, _steps={n: replace(own, moments=shared) for n, own in steps.items()})


def invariance(
    fit: Fit, syntax: str, groups: DesignVariable, partial: Columns | None, *, resampled: bool
) -> Invariance:
    model = Specification.of(parse(syntax), fit.table)
    _check_measurement_model(model)
    items = model.columns
    remarks = tested_lines(fit, THIS_ANALYSIS)
    gap_notes = tested_gap_notes(fit, items, THIS_ANALYSIS)
    fit = fit.tested
    if resampled and not is_column_name(fit.table, groups):
        raise InputError(
            "In a bootstrap, groups must be the name of a modelled column, so that it is resampled "
            "with the rows."
        )
    freed = [] if partial is None else fit.table.locate(partial, "partial")
    if outside := [index for index in freed if index not in items]:
        raise InputError(f"{listing(fit.names(outside))} is in partial, but not in the model.")
    grouping = read_groups(fit.table, groups, items)
    _check_size(fit, items, len(grouping.names))
    check_identified(model)
    fits = fit_groups(fit, items, grouping)
    cuts, merging_notes = common_cuts(fits, fit, items)
    moments = group_moments(fits, cuts, fit.table)

    separate, reason, group_notes = _each_alone(model, moments, grouping.names)
    notes = [*gap_notes, *grouping.notes, *merging_notes, *group_notes]
    steps = fit_steps(model, moments, cuts, np.isin(items, freed), separate, reason)
    notes += [step.note for step in steps.values() if step.note]
    last = steps[STEPS[-1]]
    if last.undetermined.any():
        text = (
            "The items that are held equal do not determine every factor's mean and deviation, so "
            "those are withheld. A factor needs an equal item with three levels or more, or two "
            "binary ones with different thresholds. Name fewer items in "
        )
        notes.append(note("not_identified", text + option("partial") + "."))
    others, factors = labels(grouping.names[1:], "group"), labels(model.syntax.factors, "factor")
    layout = TableLayout.of(others, factors, ("group", "factor"))
    sizes = np.bincount(grouping.codes[grouping.codes >= 0])
    counted = (
        f"{size:,} in group {listing([name])}"
        for name, size in zip(grouping.names, sizes, strict=True)
    )
    remarks += [f"Rows: {'; '.join(counted)}."]
    remarks += [f"These items may differ: {listing(fit.names(sorted(freed)))}."] * bool(freed)
    loadings = np.zeros((len(model.variables),) * 2)
    loadings[model.structure.targets, model.structure.sources] = (
        separate[0] * model.structure.is_path
    )
    origin = Origin.of(
        f"Measurement invariance of {len(items)} items across {len(fits)} groups",
        fit,
        items,
        remarks=remarks,
        estimand="Difference in factor means",
    )
    return Invariance(
        _parts=Part.split(_estimates(last, moments, fit), means=layout, deviations=layout),
        _origin=replace(origin, errors=fit.uncertainty.describe()),
        notes=tuple(notes),
        reference=grouping.names[0],
        _steps={name: step.goodness for name, step in steps.items()},
        _n_cutoffs=tuple(map(len, cuts)),
        _partial=frozenset(fit.names(freed)),
        _loadings=loadings[: len(items), len(items) :],
    )


def _each_alone(
    model: Specification, moments: Moments, names: list[Hashable]
) -> tuple[np.ndarray, str, list[Note]]:
    """The entries of each group's own solution, the first fault among them, and their notes."""
    entries, reason, notes, items = [], "", [], moments.columns
    all_weights = moments.weights[moments.is_pair].reshape(len(names), -1)
    for name, fit, weights in zip(names, moments.groups, all_weights, strict=True):
        check_any_weight(weights)
        pairs = fit.completed(items)[np.triu_indices(len(items), 1)]
        solution = best_solution(model, pairs, weights)
        fault = find_fault(model, solution, weights)
        found = [*flagged_pair_notes(fit, items, IF_FLAGGED), *fit.uncertainty.cautions(items)]
        if fault:
            found.append(fault.note)
            reason = reason or f"in the group {listing([name])} {fault.reason}"
        notes += [note(n.code, f"Group {listing([name])}: " + n, n.columns) for n in found]
        solved = fault is None or fault.has_estimates
        entries.append(model.structure.design @ solution.parameters * (1 if solved else np.nan))
    return np.array(entries), reason, notes


def _estimates(step: Step, moments: Moments, fit: Fit) -> Distribution:
    """The factors' means and deviations, with the errors that the groups' moments give them."""
    value, df = np.where(step.undetermined, np.nan, step.estimates), degrees_of_freedom(fit.table)
    source = moments.tables[0]
    if step.goodness.fault or fit.uncertainty.deferred or not source.has_errors:
        return Known(value, df=df)
    covariance = step.sensitivity @ np.nan_to_num(source.covariance) @ step.sensitivity.T
    blind = BLIND_SD**2 * np.sum(step.sensitivity[:, np.isnan(source.variances)] ** 2, axis=1)
    # Rounding can leave a variance of 0 just below it.
    np.fill_diagonal(covariance, np.maximum(np.diag(covariance), 0))
    kept = (blind <= TOLERATED_SHARE * np.diag(covariance)) & ~step.undetermined
    covariance = np.where(kept[:, None] & kept, covariance, np.nan)
    return Known(value, np.diag(covariance), covariance, df)


def _check_measurement_model(model: Specification) -> None:
    syntax, factors = model.syntax, model.loadings
    lines = [each.line for each in syntax.definitions] + [e[0].line for e in syntax.equalities]
    for number, each in enumerate(model.entries):
        if each.is_variance:
            allowed = each.fixed is None or (each.fixed == 1 and each.lhs in factors)
        elif each.op == "=~":
            allowed = each.fixed in (None, 0) or model.markers.get(each.lhs) == number
            allowed &= each.rhs not in factors and len(factors[each.lhs]) > 1
        else:
            allowed = each.op == "~~" and each.fixed in (None, 0)
        if each.line and (each.label or not allowed):
            lines.append(each.line)
    if lines or not factors:
        raise mistake(
            min(lines, default=syntax.relations[0].line),
            "Invariance is tested for first-order factors (=~) of two items or more, and their "
            "covariances (~~). Leave out regressions, higher factors, labels, definitions and "
            "fixed values other than 0.",
        )


def _check_size(fit: Fit, items: list[int], n_groups: int) -> None:
    columns = [fit.table.columns[index] for index in items]
    n_cutoffs = sum(len(column.jumps) + 3 * (not column.discrete) for column in columns)
    count = n_groups * (len(items) * (len(items) - 1) // 2 + n_cutoffs)
    if count > MOST_MOMENTS:
        raise InputError(
            f"The groups have {count:,} correlations and cutoffs together, and the limit is "
            f"{MOST_MOMENTS:,}. Test one subscale at a time."
        )
