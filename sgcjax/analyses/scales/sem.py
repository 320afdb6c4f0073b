"""Confirmatory factors and structural equations, fitted to the pairwise correlations."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from sgcjax._errors import InputError, warn
from sgcjax._messages import Note, listing, note
from sgcjax.analyses.cautions import ERRORS_WITHHELD
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import Layout, Shaped, labelled_matrix, labels
from sgcjax.analyses.results.parts import Origin, Part, Reorientation
from sgcjax.analyses.results.summary import SummaryTable
from sgcjax.analyses.rows.latent import weighted_scores
from sgcjax.analyses.scales import modification
from sgcjax.analyses.scales.geometry import solve
from sgcjax.analyses.scales.goodness import TESTS_OF_FIT, Goodness
from sgcjax.analyses.scales.moments import (
    Moments,
    check_any_weight,
    mean_rows,
    pair_weights,
    pairs_and_slopes,
)
from sgcjax.analyses.scales.search import best_solution, check_identified
from sgcjax.analyses.scales.solutions import ROUNDING, find_fault, implied_correlations
from sgcjax.analyses.scales.specification import Specification
from sgcjax.analyses.tested import tested_gap_notes, tested_lines
from sgcjax.core.least_squares import fitted_estimates
from sgcjax.core.parameters import Parameters
from sgcjax.core.structural import Formula, Structure, with_definitions
from sgcjax.data.aliases import TableLike
from sgcjax.data.syntax.parser import parse
from sgcjax.data.table import Table
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import flagged_pair_notes
from sgcjax.estimators.pairs.pairwise import square
from sgcjax.estimators.precision import precision_notes
from sgcjax.runtime.kernels import Effort, run
from sgcjax.uncertainty.distribution import Distribution, Known
from sgcjax.uncertainty.statistic import Statistic
from sgcjax.uncertainty.wald import WaldTest

IF_FLAGGED = (
    "Each gets little weight, or none if unseen, and tests of fit leave it out. " + ERRORS_WITHHELD
)
# A model is nested in one that can reproduce its correlations to within this root mean square.
_NESTING_TOLERANCE = 1e-5


def _standardized(
    parameters: Parameters,
    structure: Structure,
    terms: Array,
    weights: Array,
    start: Array,
    rows: Array,
) -> Array:
    """The standardized solution that a search from `start` reaches, then each variable's R².

    It is NaN where a variance is negative. Such solutions can be so extreme that a few of them
    would decide the mean and the standard deviation of a posterior's draws.
    """
    moments = pairs_and_slopes(parameters, terms, jnp.asarray(structure.term_scales))
    # Sampling variances are divided by n − 1 in this field. Stretching the derivative does that,
    # and leaves the value as it is.
    fixed = lax.stop_gradient(moments)
    moments = fixed + (moments - fixed) * jnp.sqrt(rows / (rows - 1))
    estimates = fitted_estimates(structure, moments, weights, start)
    r2 = estimates[-structure.n_variables :]
    return estimates * jnp.where(jnp.all(1 - r2 >= -2 * ROUNDING), 1, jnp.nan)


@result_class
class StructuralModel(Estimates):
    """A structural equation model's standardized solution, in which every variance is 1.

    Estimates are labelled by `lhs`, `op` and `rhs`, as in lavaan. A `~~` between two variables is
    the correlation of their residuals, and that of a variable with itself is its residual variance.

    Attributes:
        converged: whether the search found a solution. If it did not, every estimate is NaN.
    """

    converged: bool
    _model: Specification
    _goodness: Goodness

    @property
    def pvalues(self) -> Shaped:
        """Two-sided, for a true value of 0; NaN for a parameter that is fixed."""
        return super().pvalues.mask(self._main.distribution.se == 0)

    @property
    def loadings(self) -> pd.DataFrame:
        """Indicators × factors, with 0 where the model has no loading."""
        model = self._model
        indicators = list(dict.fromkeys(each.rhs for each in model.entries if each.op == "=~"))
        table = pd.DataFrame(0.0, indicators, pd.Index(model.syntax.factors, name="factor"))
        for entry, value in zip(model.entries, self._main.distribution.value, strict=False):
            if entry.op == "=~":
                table.loc[entry.rhs, entry.lhs] = value
        return table

    @property
    def r2(self) -> pd.Series:
        """The share of each dependent variable's variance that the model explains.

        It is NaN where a negative residual variance would put it above 1.
        """
        r2 = self._parts["r2"].value("r2")
        return r2.mask(r2 > 1 + ROUNDING)

    @property
    def residuals(self) -> pd.DataFrame:
        """Estimated less implied correlations; NaN for a pair with no estimate."""
        names = labels(self._origin.columns)
        of_pairs = self._goodness.residuals[self._goodness.moments.is_pair]
        return labelled_matrix(square(of_pairs, len(names), 0.0), names, names)

    @property
    def fit_measures(self) -> pd.Series:
        """χ², CFI, TLI, RMSEA and SRMR, under lavaan's names. Report those ending in `.scaled`."""
        return self._goodness.measures()

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter and each defined quantity. A fixed one has an `se` of 0."""
        table, model = super().tidy(level), self._model
        table.loc[table["se"] == 0, ["statistic", "pvalue"]] = np.nan
        names = [each.label or "" for each in model.entries]
        return table.assign(label=names + [each.name for each in model.syntax.definitions])

    def modification_indices(self) -> pd.DataFrame:
        """What freeing each fixed or absent parameter would do, the largest gain first.

        `mi` is the expected fall in the unscaled χ², as lavaan gives it, and `epc` is the expected
        change in the parameter. `mi_scaled` is the score test with its sampling variance, which
        `mi` is not, and `pvalue` belongs to it.
        """
        if self._goodness.obstacle:
            reason = self._goodness.obstacle if self.converged else self._goodness.fault
            warn(note("test_withheld", f"Modification indices are withheld, because {reason}."))
            return pd.DataFrame(columns=modification.COLUMNS)
        return modification.modification_indices(self._model, self._goodness)

    def difference_test(self, other: "StructuralModel") -> WaldTest:
        """The scaled χ² test of whichever of two nested models is the more restricted.

        Both must be of the same columns of one fitted model, or pooled over the same fits.
        """
        if not isinstance(other, StructuralModel):
            raise InputError("difference_test takes another result of model.sem.")
        named = ({*one._origin.columns, *one._model.syntax.terms} for one in (self, other))
        if odd := next(named) ^ next(named):
            raise InputError(
                f"Only one of the models has {listing(sorted(odd, key=str))}. Nested models have "
                "the same columns, so keep each one and fix its paths at 0, as in y ~ 0*x."
            )
        own, others = self._goodness, other._goodness
        if not np.allclose(own.moments.value, others.moments.value, rtol=0, atol=1e-12):
            raise InputError(
                "The two models were fitted to different data. Get both from one fitted model. To "
                "compare groups, use invariance."
            )
        if own.withheld or others.withheld:
            reason = own.withheld or others.withheld
            warn(note("test_withheld", f"The test is withheld, because {reason}."))
            return WaldTest(np.nan, 0, np.nan, method="adjusted")
        narrow, wide = sorted([self, other], key=lambda result: -result._goodness.df)
        _check_nested(narrow._goodness, wide._goodness, wide._model)
        return narrow._goodness.against(wide._goodness)

    def scores(self, rows: TableLike) -> pd.DataFrame:
        """Each row's expected factor scores, given its cells in the model's columns."""
        model, size = self._model, len(self._model.columns)
        if not model.syntax.factors:
            raise InputError("The model has no factors to score. Define one with =~.")
        weights = np.full((size, len(model.syntax.factors)), np.nan)
        if self._goodness.fault:
            text = f"Factor scores are withheld, because {self._goodness.fault}."
            warn(note("scores_withheld", text))
        else:
            implied = implied_correlations(model.structure, self._main.distribution.value)
            weights = np.linalg.lstsq(implied[:size, :size], implied[:size, size:], rcond=None)[0]
        names = labels(self._origin.columns), labels(model.syntax.factors, "factor")
        return weighted_scores(self._origin.fits, rows, labelled_matrix(weights, *names))

    def _findings(self, level: float) -> list[str]:
        return self._goodness.describe()

    def _tables(self, level: float) -> list[SummaryTable]:
        main = SummaryTable.with_intervals(self.tidy(level), level)
        fixed = (main.data["se"] == 0) & (main.data["op"] != ":=")
        # The variance of a variable that nothing predicts is always 1.
        trivial = fixed & (main.data["lhs"] == main.data["rhs"]) & (main.data["estimate"] == 1)
        shown = main.shown.drop(columns="statistic").astype({"pvalue": object})
        shown.loc[fixed, "pvalue"] = "fixed"
        if not main.data["label"].any():
            shown = shown.drop(columns="label")
        tables = [SummaryTable(main.data, shown[~trivial])]
        if len(self.r2):
            r2 = self.parts["r2"].tidy(level)[["variable", "estimate", "se", "lower", "upper"]]
            r2 = r2.assign(estimate=self.r2.to_numpy())
            tables.append(SummaryTable.with_intervals(r2, level, "R²"))
        return tables

    def _details(self) -> dict[str, object]:
        measures = self._goodness.quiet_measures()
        return {"fit_measures": measures, "r2": self.r2, "converged": self.converged}

    def _specification(self) -> list[object]:
        structure = self._model.structure
        return [structure.design.tolist(), structure.offsets.tolist(), structure.constraints]

    def _reorientation(self, target: Estimates) -> dict[str, Reorientation]:
        """A factor whose first loading is near 0 can come out with either sign."""
        if not isinstance(target, StructuralModel) or not self._index.equals(target._index):
            return {}
        model, values = self._model, self._main.distribution.value
        structure, signs = model.structure, np.ones(len(model.variables))
        agreement = values * target._main.distribution.value
        for factor, numbers in model.loadings.items():
            if agreement[numbers] @ signs[structure.targets[numbers]] < 0:
                signs[model.positions[factor]] = -1
        if (signs > 0).all():
            return {}
        changes = signs[structure.targets] * signs[structure.sources]
        entries, defined = np.split(values, [len(changes)])
        if len(defined):
            with self._origin.fits[0].resources.on_main_device():
                turned = run(
                    _defined,
                    entries * changes,
                    definitions=structure.definitions,
                    effort=Effort.LEAST,
                )
            # A quantity that changes by more than its sign has no counterpart in the target.
            same, opposite = np.isclose(turned, defined), np.isclose(turned, -defined)
            changes = np.append(changes, np.select([same, opposite], [1, -1], np.nan))
        return {"solution": Reorientation.of_signs(changes)}

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        if any(one._origin.columns != self._origin.columns for one in results):
            raise InputError("The imputed tables must have their columns in the same order.")
        return replace(
            self,
            converged=all(one.converged for one in results),
            _goodness=Goodness.pooled([one._goodness for one in results]),
        )


def sem(fit: Fit, syntax: str) -> StructuralModel:
    model = Specification.of(parse(syntax), fit.table)
    check_identified(model)
    columns, structure = model.columns, model.structure
    point, tested = (
        own.point(columns, own.completed(columns), slopes=len(model.terms) > 0)
        for own in (fit, fit.tested)
    )
    if len(model.terms):
        moments = Moments.with_slopes(fit.tested, tested, model.terms, model.term_scales)
        estimated = point.value_of(Statistic(pairs_and_slopes, (model.terms, model.term_scales)))
    else:
        moments = Moments.of_pairs(fit.tested, columns, pair_weights(fit, columns))
        estimated = np.asarray(point.parameters.correlation)[np.triu_indices(len(columns), 1)]
    weights = moments.weights
    check_any_weight(weights)
    solution = best_solution(model, estimated, weights)
    fault = find_fault(model, solution, weights)

    solved = fault is None or fault.has_estimates
    blank = 1.0 if solved else np.nan
    start, value = (
        blank * np.asarray(solution.parameters),
        blank * np.asarray(solution.prediction.estimates),
    )
    distribution: Distribution = Known(value)
    if fault is None:
        arguments = structure, model.terms, weights, start, mean_rows(fit, columns)
        distribution = fit.uncertainty.propagate(
            Statistic(_standardized, arguments),
            replace(point, value=value),
            withhold=~np.isfinite(value),
            tolerant=True,
        )
    rows = [(each.lhs, each.op, each.rhs) for each in model.entries]
    rows += [(each.name, ":=", each.text) for each in model.syntax.definitions]
    explained = len(rows) + np.array([model.positions[name] for name in model.dependent], int)

    # As in lavaan, the baseline model keeps the predictors' default correlations.
    predicts = np.isin(model.variables[: len(columns)], model.covarying)
    among_predictors = np.outer(predicts, predicts)[np.triu_indices(len(columns), 1)]
    moments = replace(moments, in_baseline=np.pad(~among_predictors, (0, np.sum(~moments.is_pair))))
    if fit.tested is not fit and solved:
        solution = solve(structure, moments.value, weights, start)
    known = (weights > 0) & solved & np.asarray(solution.converged)
    residuals = np.where(known, moments.value - solution.prediction.moments, np.nan)
    reason, cautions = fault.reason if fault else "", tested_gap_notes(fit, columns, TESTS_OF_FIT)
    notes = [*precision_notes(fit), *flagged_pair_notes(fit, columns, IF_FLAGGED)]
    notes += [fault.note] if fault else _undefined_notes(model, value)
    return StructuralModel(
        _parts={
            "solution": Part(
                distribution.select(np.arange(len(rows))),
                Layout(pd.MultiIndex.from_tuples(rows, names=["lhs", "op", "rhs"])),
            ),
            "r2": Part(distribution.select(explained), Layout(labels(model.dependent, "variable"))),
        },
        _origin=Origin.of(
            f"Structural equation model of {len(columns)} columns, standardized",
            fit,
            columns,
            fit.uncertainty,
            remarks=_assumptions(model, fit.table) + tested_lines(fit, TESTS_OF_FIT),
            estimand="Standardized estimate",
        ),
        notes=(*notes, *fit.uncertainty.cautions(columns)),
        converged=bool(solved),
        _model=model,
        _goodness=Goodness(structure, moments, start, residuals, reason, cautions),
    )


def _defined(entries: Array, *, definitions: tuple[Formula, ...]) -> Array:
    return with_definitions(definitions, entries)[len(entries) :]


def _assumptions(model: Specification, table: Table) -> list[str]:
    """Lines on the readings of the syntax that can surprise."""
    lines, structure = [], model.structure
    given = {each.key for each in model.entries}
    exogenous = [name for name in model.syntax.factors if name not in model.dependent]
    exogenous += model.predictors
    pairs = [pair for pair in combinations(exogenous, 2) if frozenset(pair) not in given]
    if pairs:
        listed = listing(f"{first} ~~ {second}" for first, second in pairs)
        lines.append(f"As in lavaan, these are 0 unless the model frees them: {listed}.")
    predictors = (table.columns[index] for index in model.columns)
    if binary := [c.name for c in predictors if c.kind == "binary" and c.name in model.predictors]:
        lines.append(
            f"Paths from {listing(binary)} start at a latent variable. If a column has no latent "
            "scale, as sex or a trial's arm has none, fit it as a covariate."
        )
    if model.syntax.terms:
        lines.append(
            "A covariate's path is per unit of it. One that is named acts only through its paths."
        )
    if any(each.op == "=~" and each.fixed for each in model.syntax.relations):
        lines.append("Fixed loadings are in their factor's unit, and are shown standardized.")
    shared = np.count_nonzero(structure.design, axis=0) > 1
    if shared.any() or structure.offsets.any() or structure.constraints:
        lines.append(
            "Fixed values and equalities hold before the factors are standardized, as in lavaan, "
            "and with a variance of 1 for every column."
        )
    return lines


def _undefined_notes(model: Specification, estimates: np.ndarray) -> list[Note]:
    defined = zip(model.syntax.definitions, estimates[len(model.entries) :], strict=False)
    names = [definition.name for definition, value in defined if not np.isfinite(value)]
    text = (
        f"{listing(names)} has no finite value at these estimates. Look in its definition for a "
        "division by 0, or the root or logarithm of a negative number."
    )
    return [note("undefined_quantity", text)] if names else []


def _check_nested(narrow: Goodness, wide: Goodness, wide_model: Specification) -> None:
    """The wider model has to reproduce the other's correlations (Bentler and Satorra, 2010)."""
    if narrow.df == wide.df:
        raise InputError(
            f"Both models have {wide.df} degrees of freedom, so neither is a restriction of the "
            "other. Compare their fit_measures instead."
        )
    implied, weights = np.asarray(narrow.solution.prediction.moments), wide.moments.tested_weights
    limit = len(implied) * _NESTING_TOLERANCE**2
    if solve(wide.model, implied, weights, wide.start).misfit < limit:
        return
    if not best_solution(wide_model, implied, weights).misfit < limit:
        raise InputError(
            "The models are not nested: the one with more parameters cannot reproduce the "
            "correlations that the other implies. Compare their fit_measures instead."
        )
