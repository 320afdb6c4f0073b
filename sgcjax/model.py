"""`fit`, `load` and the fitted model, whose methods hand their work to the analyses."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, overload

import jax
import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import Message, listing
from sgcjax.analyses import chains, correlations, overview
from sgcjax.analyses.checking.check import ModelCheck, check
from sgcjax.analyses.combining.bootstrap import bootstrap
from sgcjax.analyses.correlations import Correlations
from sgcjax.analyses.custom import custom
from sgcjax.analyses.regression.effects import Effect, effect
from sgcjax.analyses.regression.linear import Regression, regress
from sgcjax.analyses.regression.marginal import marginal
from sgcjax.analyses.regression.on_components import ComponentRegression, pcr
from sgcjax.analyses.regression.penalized import PenalizedRegression, penalized
from sgcjax.analyses.regression.scenarios import Scenarios
from sgcjax.analyses.results.estimates import Estimates
from sgcjax.analyses.results.layout import labelled_matrix, labels
from sgcjax.analyses.results.summary import Summary
from sgcjax.analyses.rows import density, imputation, prediction
from sgcjax.analyses.rows.latent import latent
from sgcjax.analyses.rows.sampling import sample
from sgcjax.analyses.rows.survival import survival
from sgcjax.analyses.scales.cutoffs import cutoff_tests
from sgcjax.analyses.scales.invariance import Invariance, invariance
from sgcjax.analyses.scales.parallel import ParallelAnalysis, n_factors
from sgcjax.analyses.scales.reliability import Reliability, reliability
from sgcjax.analyses.scales.sem import StructuralModel, sem
from sgcjax.analyses.structure.components import Components, pca
from sgcjax.analyses.structure.factors import Factors, factor
from sgcjax.analyses.structure.network import Network, network
from sgcjax.analyses.structure.weighted_projection import WeightedProjection, weighted_projection
from sgcjax.data import defaults, remedies
from sgcjax.data.aliases import (
    Columns,
    CovariateTerms,
    DesignVariable,
    FilePath,
    Levels,
    MissingCodes,
    Seed,
    TableLike,
    Types,
)
from sgcjax.data.column import MISSING
from sgcjax.data.covariates import own_values
from sgcjax.data.encode import encode
from sgcjax.data.filling import as_cells
from sgcjax.data.options import is_list
from sgcjax.data.syntax.parser import parse
from sgcjax.estimators.fit import DEFAULT_FLOOR, Fit
from sgcjax.estimators.methods import choose_estimator, refit
from sgcjax.estimators.notes import column_fit_notes, pair_status_notes, projection_notes
from sgcjax.runtime.resources import Resources
from sgcjax.saving.reading import read_fit
from sgcjax.saving.writing import write_fit

Result = TypeVar("Result", bound=Estimates)
Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")


def fit(
    table: TableLike,
    types: Types | None = None,
    *,
    columns: Columns | None = None,
    method: str = defaults.METHOD,
    covariates: CovariateTerms | None = defaults.COVARIATES,
    censored: Mapping[Any, Hashable] | None = None,
    subset: DesignVariable | None = None,
    levels: Levels | None = None,
    missing: MissingCodes | None = None,
    weights: DesignVariable | None = None,
    strata: DesignVariable | None = None,
    clusters: DesignVariable | None = None,
    prior_rows: float = defaults.PRIOR_ROWS,
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
    eigenvalue_floor: float = DEFAULT_FLOOR,
    memory: float | str | None = None,
    devices: Sequence[jax.Device] | None = None,
) -> "Model":
    """Estimate the latent correlations of a table of mixed type.

    Args:
        table: a DataFrame, a 2-D array, a Polars or Arrow table, or a file's path.
        types: a mapping from name to type, for some or all columns, or a list. The types are
            continuous, truncated, ordinal, binary, capped and bounded. The rest are inferred.
            A column that a mapping gives None is modelled if it can be, with an inferred type.
        columns: the ones to use. By default, all but identifiers, dates and text that cannot be a
            covariate, which a note names.
        method: "rank" for the paper's estimator; "likelihood", which allows for few rows, gaps at
            random, covariates and censoring; "bayes" for its posterior; or "auto", for the rank fit
            where it is sound or the table is very large, and otherwise the likelihood.
        covariates: columns to condition on as observed, such as sex, site or a trial's arm. "auto"
            takes the columns of unordered categories, and None takes none. Or give a list, in which
            a tuple is an interaction, or a mapping to "categorical", "linear" or "spline". Unless
            it includes "auto", other columns of two values are then modelled as binary.
        censored: a mapping from each time to its event indicator, which is 1 or True for an event.
        subset: a mask of the rows to fit. Unlike dropping the others, it keeps a survey's design.
        levels: a mapping from name to that column's values, from low to high.
        missing: codes that mean "missing": a list for all columns, or a mapping by name.
        weights: the column of sampling weights.
        strata: the column of sampling strata.
        clusters: the column of primary sampling units, whose labels nest within strata.
        prior_rows: the weight of the weak prior of the likelihood and posterior fits, in rows; more
            shrinks the correlations toward zero.
        chains, draws, seed: a posterior fit's chains, the draws kept from each, and its seed.
        eigenvalue_floor: a matrix with a smaller eigenvalue is projected up to this.
        memory: a budget for working arrays, in bytes or such as "4GB". The default is 2 GB.
        devices: the JAX devices to spread the work over; JAX's default device otherwise.
    """
    estimator = choose_estimator(method, eigenvalue_floor, chains, draws, seed, prior_rows)
    resources = Resources.from_options(memory, devices)
    design = {"weights": weights, "strata": strata, "clusters": clusters}
    study = {"covariates": covariates, "censored": censored, "subset": subset}
    encoded = encode(
        table, types, columns=columns, levels=levels, missing=missing, **design, **study
    )
    with resources.on_main_device():
        fitted = estimator.fit(encoded, resources)
    _warn_of(fitted)
    return Model(fitted)


def _warn_of(fitted: Fit) -> None:
    warn(*column_fit_notes(fitted), *fitted.estimator.notes(fitted), *pair_status_notes(fitted))


def load(
    path: FilePath,
    *,
    memory: float | str | None = None,
    devices: Sequence[jax.Device] | None = None,
) -> "Model":
    """The model that `model.save(path)` wrote. Nothing in the file is executed.

    `memory` and `devices` are those of `fit`. They belong to a machine, so they are not saved.
    """
    return Model(read_fit(path, Resources.from_options(memory, devices)))


class Model:
    """A fitted semiparametric Gaussian copula. Get one from `sgcjax.fit` or `sgcjax.load`.

    Every table that it gives is a new copy. In its methods:

    - `columns` and `predictors` are by default all that are left. In a rank fit, no other column
      affects a result.
    - Every result is given the covariates, if there are any.
    - An automatic covariate of two values can be named as an outcome or among `columns`. The result
      then comes from a refit that models it as binary, which is made once and kept.
    - `variance` is "full", or "paper" to treat the cutoffs as known.
    - `rows` is anything that `fit` takes. Its columns are matched by name.
    """

    def __init__(self, fit: Fit, align_with: "Model | None" = None) -> None:
        """Components and factors take the signs and order that they have in `align_with`."""
        self._fit, self._align_with = fit, align_with
        self._refits: dict[tuple[Hashable, ...], Self] = {}

    # What was fitted

    @property
    def method(self) -> str:
        """The method that made the fit, as `fit` spells it. After "auto", it is the one chosen."""
        return self._fit.estimator.name

    @property
    def types(self) -> pd.Series:
        """Each column's type: continuous, truncated, ordinal, binary, capped or bounded."""
        return pd.Series([each.kind for each in self._fit.table.columns], self._names, name="type")

    @property
    def cutoffs(self) -> dict[Hashable, np.ndarray]:
        """Each column's latent cutoffs; empty if it is continuous.

        With covariates, they are those of a row whose covariate terms are all at their means.
        """
        return {name: self._fit.cutoffs(at) for at, name in enumerate(self._fit.table.names)}

    @property
    def covariates(self) -> dict[Hashable, str]:
        """The kind of each covariate: categorical, linear or spline."""
        covariates = self._fit.table.covariates
        return {} if covariates is None else {one.name: one.kind for one in covariates.variables}

    @property
    def censored(self) -> dict[Hashable, Hashable | None]:
        """Each censored column's event indicator, or None if its cells state their own limits."""
        return {
            own.name: own.event and own.event.name
            for own in self._fit.table.columns
            if own.censored
        }

    @property
    def levels(self) -> dict[Hashable, list[Hashable]]:
        """The values of each binary or ordinal column, low to high, or categorical covariate."""
        return {
            each.name: own_values(each) for each in self._fit.table.all_columns if each.discrete
        }

    @property
    def labels(self) -> dict[Hashable, str]:
        """The variable labels that came with the table or file."""
        return self._fit.table.labels

    @property
    def design(self) -> dict[str, Hashable]:
        """The column that gave each of "weights", "strata" and "clusters", for those in use."""
        design = self._fit.table.design
        return {} if design is None else dict(design.sources)

    @property
    def weights(self) -> np.ndarray | None:
        """Each fitted row's sampling weight, scaled to average 1; None without weights or rows."""
        table = self._fit.table
        return table.weights.copy() if table.weights is not None and table.has_rows else None

    def observed(self, column: Hashable) -> pd.Series:
        """One column's fitted cells as the model read them, with NaN for every kind of gap.

        A censored cell shows the time or the limit at which it was censored.
        """
        table = self._fit.table
        if not table.has_rows:
            raise InputError("This model was saved without its rows. Refit it to see its cells.")
        found = table.find(column, "column")
        return as_cells(found, np.maximum(found.codes, 0)).mask(found.codes == MISSING)

    @property
    def tau_a(self) -> pd.DataFrame:
        """Kendall's tau-a, in which ties count 0. Its diagonal is below 1 for a tied column.

        It is NaN throughout with covariates or censoring, since such a fit does not use it.
        """
        return self._square(self._fit.pairwise.tau)

    @property
    def pairwise_correlation(self) -> pd.DataFrame:
        """Each pair's latent correlation from that pair alone; NaN where there is none."""
        return self._square(self._fit.pairwise.correlation)

    @property
    def correlation(self) -> pd.DataFrame:
        """The positive definite latent correlation matrix. It warns once if it was projected."""
        return self._square(self._checked_correlation)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each pair: the rows that it shares, and "ok" or what is wrong with it."""
        return overview.diagnostics(self._fit)

    @property
    def converged(self) -> bool:
        """Whether the chains, the search or the projection behind `correlation` converged."""
        return self._fit.converged and self._fit.whole.projection.converged

    @cached_property
    def log_likelihood(self) -> float:
        """The fitted rows' weighted log likelihood, on the scale of `log_density`."""
        return self._apply(density.log_likelihood)

    @property
    def is_posterior(self) -> bool:
        """Whether its estimates and intervals summarise `draws` of a posterior distribution."""
        return chains.has_chains(self._fit)

    @property
    def draws(self) -> np.ndarray:
        """A posterior fit's draws of `correlation`, as chains × draws × columns × columns."""
        return chains.draws(self._fit)

    @property
    def convergence(self) -> pd.DataFrame:
        """R-hat and the effective draws of each parameter of a posterior fit, the slowest first."""
        return chains.convergence(self._fit)

    def to_arviz(self) -> Any:
        """A posterior fit's correlations and covariates' slopes, as a DataTree for ArviZ."""
        return chains.to_arviz(self._fit)

    def summary(self) -> Summary:
        """Each column's type, gaps and values, and what the fit assumes."""
        return overview.overview(self._fit)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def save(self, path: FilePath, *, rows: bool = True) -> None:
        """Write the model to one file, which `sgcjax.load` reads.

        The file holds the fitted rows, because standard errors and draws need them. With
        `rows=False` it does not, but it still lists each column's values and their counts.
        """
        write_fit(self._fit, path, rows)

    def check(self, outcome: Hashable | None = None, columns: Columns | None = None) -> ModelCheck:
        """Test whether the model describes how `outcome` relates to `columns`, or all their pairs.

        It looks for U shapes, changing variance, tail dependence, zeros that follow other rules
        than the sizes above them and, with an outcome, interactions.
        """
        model = self._modelling(columns if outcome is None else outcome)
        result = model._apply(check, outcome, columns)
        warn(*result.notes)
        return result

    # Correlations

    def correlation_se(self, variance: str = "full") -> pd.DataFrame:
        """Standard errors of `correlation`, which in a rank fit are those before any projection."""
        return self.correlation_tests(variance=variance).se

    def correlation_tests(
        self, columns: Columns | None = None, *, variance: str = "full"
    ) -> Correlations:
        """The pairwise correlations with intervals and p-values. `tidy()` has a row a pair."""
        return self._modelling(columns)._analyse(correlations.correlation_tests, columns, variance)

    def correlation_cov(
        self,
        pairs: Iterable[Columns] | None = None,
        *,
        variance: str = "full",
        route: str = "direct",
    ) -> pd.DataFrame:
        """The joint covariance of the correlations of `pairs`, such as `[("a", "b"), ("a", "c")]`.

        This is the paper's V_Σ / n. `route="matrix_log"` reaches it the paper's way, as a check.
        """
        pairs = list(pairs) if pairs is not None and is_list(pairs) else pairs
        model = self._modelling(*(pairs if isinstance(pairs, list) else ()))
        return model._analyse(correlations.listed_correlations, pairs, variance, route)._only_cov()

    def partial_correlation(
        self, columns: Columns | None = None, *, variance: str = "full"
    ) -> Correlations:
        """The latent correlation of each two of `columns`, given the rest of them."""
        return self._modelling(columns)._analyse(
            correlations.partial_correlation, columns, variance
        )

    # Regression

    @overload
    def regress(
        self,
        outcome: Columns,
        predictors: Columns | None = None,
        variance: str = "full",
        *,
        penalty: None = None,
        strength: None = None,
        route: str = "direct",
    ) -> Regression: ...
    @overload
    def regress(
        self,
        outcome: Columns,
        predictors: Columns | None = None,
        variance: str = "full",
        *,
        penalty: str,
        strength: float | None = None,
    ) -> PenalizedRegression: ...
    @overload
    def regress(
        self,
        outcome: Columns,
        predictors: Columns | None = None,
        variance: str = "full",
        *,
        penalty: str | None,
        strength: float | None = None,
        route: str = "direct",
    ) -> Regression | PenalizedRegression: ...
    def regress(
        self,
        outcome: Columns,
        predictors: Columns | None = None,
        variance: str = "full",
        *,
        penalty: str | None = None,
        strength: float | None = None,
        route: str = "direct",
    ) -> Regression | PenalizedRegression:
        """Regress one outcome, or a list of them, on the latent scale.

        Args:
            penalty: "ridge" or "lasso", which give coefficients without standard errors.
            strength: the penalty's weight; chosen from the data by default.
            route: "matrix_log" reaches the same covariance the paper's way, as a check.
        """
        if penalty is not None:
            return self._modelling(outcome)._analyse(
                penalized, outcome, predictors, penalty, strength
            )
        if strength is not None:
            raise InputError(
                Message(
                    "strength needs a penalty. Add penalty='ridge' or penalty='lasso'.",
                    "--strength needs a penalty. Add --penalty ridge or --penalty lasso.",
                )
            )
        return self._modelling(outcome)._analyse(regress, outcome, predictors, variance, route)

    def marginal(
        self,
        outcome: Columns,
        predictors: Columns | None = None,
        adjust: Columns | None = (),
        *,
        variance: str = "full",
    ) -> Estimates:
        """One regression for each predictor, each also holding the `adjust` columns fixed."""
        return self._modelling(outcome)._analyse(marginal, outcome, predictors, adjust, variance)

    def pcr(
        self,
        outcome: Columns,
        predictors: Columns | None = None,
        n_components: float | None = None,
        *,
        variance: str = "full",
    ) -> ComponentRegression:
        """Regress on the predictors' leading components: a count, a share, or by default up to 5.

        `variance="paper"` also treats the loadings and eigenvalues as known.
        """
        model = self._modelling(outcome, predictors)
        return model._analyse_aligned(pcr, outcome, predictors, n_components, variance)

    def effect(
        self,
        outcome: Hashable,
        predictor: Hashable,
        start: Hashable,
        end: Hashable,
        *,
        adjust: Columns | None = None,
        at: Mapping[Any, Hashable] | None = None,
        quantile: float | Sequence[float] | None = None,
        cuts: float | Sequence[float] | None = None,
        average: bool = False,
        scale: str = "difference",
    ) -> Effect:
        """How `outcome` differs between rows with `predictor` at `end` and at `start`.

        For a binary or ordinal outcome that is the change in each level's probability. For any
        other it is the change in a quantile, in the outcome's own units.

        Args:
            adjust: the columns held at their medians: all others by default, and `[]` for none.
            at: values at which to hold some columns, in place of their medians.
            quantile: one or several, between 0 and 1; the median by default.
            cuts: values that part the outcome into bands, whose probabilities then change. For a
                censored time, one cut is a horizon.
            average: leave the other columns as they are in each row, and average over the rows.
            scale: "difference", "ratio", or "odds" for the odds ratio.
        """
        model = self._modelling(outcome)
        scenarios = Scenarios.read(
            model._fit.table, outcome, predictor, (start, end), adjust, at, average
        )
        return model._analyse(effect, scenarios, quantile, cuts, scale)

    def survival(self, time: Hashable, by: Hashable | None = None) -> pd.DataFrame:
        """Kaplan and Meier's curve for a censored time, beside the mean of the rows' fitted ones.

        With `by`, there is one pair of curves for each level of that column or covariate, or for
        each third of its values if it has many.
        """
        return self._apply(survival, time, by)

    # Structure

    def pca(
        self,
        columns: Columns | None = None,
        n_components: float | None = None,
        *,
        variance: str = "full",
    ) -> Components:
        """Principal components: all, a count of them, or enough for a share such as 0.8."""
        return self._modelling(columns)._analyse_aligned(pca, columns, n_components, variance)

    def factor(
        self, n_factors: int, columns: Columns | None = None, *, rotation: str | None = "varimax"
    ) -> Factors:
        """Common factors, fitted to the pairwise correlations weighted by their precision.

        Args:
            rotation: "varimax"; "oblimin", "geomin" or "promax", whose factors correlate; or None
                for principal axes.
        """
        return self._modelling(columns)._analyse_aligned(factor, n_factors, columns, rotation)

    def network(
        self,
        columns: Columns | None = None,
        *,
        penalty: float | None = None,
        gamma: float = 0.5,
        weighted: bool = False,
    ) -> Network:
        """A sparse graph of latent partial correlations, by the graphical lasso.

        Args:
            penalty: on the precision matrix's entries off the diagonal. It shrinks the weights.
                By default an extended BIC chooses the edges, and their weights are not shrunk.
            gamma: the criterion's caution. 0 gives the plain BIC, and more gives fewer edges.
            weighted: scale each pair's penalty by its noise, relative to the median pair's.
        """
        return self._modelling(columns)._analyse(network, columns, penalty, gamma, weighted)

    def weighted_projection(self, columns: Columns | None = None) -> WeightedProjection:
        """A positive definite matrix that moves poorly estimated pairs more than precise ones."""
        return self._modelling(columns)._analyse(weighted_projection, columns)

    # Scales

    def sem(self, syntax: str) -> StructuralModel:
        """Confirmatory factors and structural equations, written in lavaan's syntax.

        `f =~ x1 + x2 + x3` defines a factor, `y ~ f + x` is a regression, `x1 ~~ x2` frees a
        covariance, and `indirect := a*b` defines a quantity from labels such as `y ~ b*m`.
        """
        relations = parse(syntax).relations
        spelled = {each.lhs for each in relations} | {e.rhs for e in relations if e.op != "~"}
        named = [name for name in self._fit.table.convertible if str(name) in spelled]
        return self._modelling(named)._analyse_aligned(sem, syntax)

    def invariance(
        self, syntax: str, groups: DesignVariable, *, partial: Columns | None = None
    ) -> Invariance:
        """Test whether a factor model measures alike in some groups, and compare their means.

        Args:
            groups: a modelled column's name, or a label for each fitted row, in their order.
            partial: items whose thresholds, loadings and intercepts may differ between groups.
        """
        resampled = self._align_with is not None
        # Each group has its own cutoffs, which covariates would shift.
        model = self._modelling(list(self._fit.table.convertible))
        return model._analyse(invariance, syntax, groups, partial, resampled=resampled)

    def reliability(
        self, columns: Columns | None = None, *, reverse: Columns | None = None
    ) -> Reliability:
        """Ordinal alpha and omega of a scale's items, and the reliability of their observed sum.

        Args:
            reverse: the reverse-keyed items, or `[]` for none. By default they are found.
        """
        return self._modelling(columns)._analyse(reliability, columns, reverse)

    def n_factors(
        self, columns: Columns | None = None, *, replicates: int = 100, seed: Seed = 0
    ) -> ParallelAnalysis:
        """How many factors stand out from chance, by parallel analysis. See its `suggested`."""
        return self._modelling(columns)._analyse(n_factors, columns, replicates, seed)

    def cutoff_tests(self, columns: Columns | None = None) -> Estimates:
        """The latent cutoffs, or thresholds, with their standard errors and intervals."""
        return self._modelling(columns)._analyse(cutoff_tests, columns)

    # Any statistic

    def delta(
        self,
        statistic: Callable[[jax.Array], object],
        columns: Columns | None = None,
        *,
        variance: str = "full",
    ) -> Estimates:
        """Any JAX function of the correlation matrix of `columns`, with its standard errors.

        The function returns a number, an array, or a dict of numbers.
        """
        return self._modelling(columns)._analyse(custom, statistic, columns, variance)

    @overload
    def bootstrap(
        self, statistic: Callable[[Self], Result], replicates: int = 200, *, seed: int = 0
    ) -> Result: ...
    @overload
    def bootstrap(
        self, statistic: Callable[[Self], object], replicates: int = 200, *, seed: int = 0
    ) -> Estimates: ...
    def bootstrap(
        self, statistic: Callable[[Self], object], replicates: int = 200, *, seed: int = 0
    ) -> Estimates:
        """Refit to resampled rows, or a survey's clusters, and collect `statistic(model)`.

        The function returns numbers or a result, as in `lambda m: m.regress("y")`. A result keeps
        its class and its attributes, and gains `replicates` and percentile intervals.
        """
        if not callable(statistic):
            raise InputError('statistic must be a function, such as lambda m: m.regress("y").')
        align_with = self._align_with or Model(self._fit.with_deferred_errors())
        return self._apply(
            bootstrap, lambda drawn: statistic(type(self)(drawn, align_with)), replicates, seed
        )

    # Rows

    def latent(self, rows: TableLike) -> pd.DataFrame:
        """Each row's expected latent values, E[L | X], less what any covariates explain.

        The result has the index of `rows`, and the columns in their order there. Its
        `attrs["converged"]` says whether every row converged; a warning names any that did not.
        """
        return self._apply(latent, rows)

    def log_density(self, rows: TableLike) -> pd.Series:
        """How probable each row is, given its covariates. An unusual row has a low value.

        It is the log probability of the row's levels, masses and censored cells, jointly with the
        density of its continuous values' normal scores. A gap adds nothing.
        """
        return self._apply(density.log_density, rows)

    def impute(self, rows: TableLike) -> pd.DataFrame:
        """A copy of `rows` with each gap filled by its median given the rest of its row.

        Every filled value is one that the column held in the fit. Other cells, the index, the
        dtypes and columns outside the model are untouched. For inference, use `impute_draws`.
        """
        return self._apply(imputation.impute, rows)

    def impute_intervals(
        self, rows: TableLike, level: float = 0.95
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Two copies of `rows`, with the lower and the upper end of each gap's central interval."""
        return self._apply(imputation.impute_intervals, rows, level)

    def impute_draws(self, rows: TableLike, draws: int = 5, seed: Seed = 0) -> list[pd.DataFrame]:
        """Completed copies of `rows` for multiple imputation; combine results with `sgcjax.pool`.

        Each copy comes from its own draw of the posterior, or else from a refit to a bootstrap
        resample, so that the copies carry the model's uncertainty too. A row's random numbers come
        from `seed` and its index label.
        """
        return self._apply(imputation.impute_draws, rows, draws, seed)

    def predict(self, rows: TableLike, target: Hashable) -> pd.Series:
        """The median of column `target` given the others. `rows` need not have that column."""
        return self._modelling(target)._apply(prediction.predict, rows, target)

    def predict_proba(
        self, rows: TableLike, target: Hashable, *, cuts: Sequence[float] | None = None
    ) -> pd.DataFrame:
        """The probability of each level of column `target` given the other columns.

        A truncated, capped or bounded column has a level for each mass, and one for the rest.
        With `cuts`, which a continuous column needs, the levels are the bands between them.
        """
        return self._modelling(target)._apply(prediction.predict_proba, rows, target, cuts)

    def sample(self, n: int, seed: Seed = 0) -> pd.DataFrame:
        """`n` synthetic rows with the fitted margins and dependence.

        Their values are the fitted columns' own, in new combinations. With survey weights they
        stand for a simple random sample of the population.
        """
        return self._apply(sample, n, seed)

    def _modelling(self, *arguments: object) -> Self:
        """This model, or its refit that models the automatic covariates that `arguments` name."""
        table = self._fit.table
        given = [*arguments]
        given += [
            name
            for own in arguments
            if isinstance(own, Collection) and is_list(own)
            for name in own
        ]
        named = [name for name in given if isinstance(name, Hashable)]
        names = tuple(name for name in table.convertible if name in named)
        if not names:
            return self
        if not table.has_rows:
            raise InputError(
                f"{listing(names)} is a covariate of this model, which was saved without the rows "
                "that a refit needs. To model it as binary, fit the table again, and "
                + remedies.DECLARE_TYPE
                + "."
            )
        if names not in self._refits:
            align_with = self._align_with and self._align_with._modelling(list(names))
            # A replicate is fitted by the method that was chosen for the original.
            like = self._fit if align_with is None else replace(align_with._fit, choice="")
            with like.resources.on_main_device():
                fitted = refit(like, table.modelling(names))
            if self._fit.uncertainty.deferred:
                fitted = fitted.with_deferred_errors()
            else:
                _warn_of(fitted)
            self._refits[names] = type(self)(fitted, align_with)
        return self._refits[names]

    def _apply(
        self,
        function: Callable[Concatenate[Fit, Arguments], Value],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Value:
        """A function of the fit, whose kernels run on the model's own devices."""
        with self._fit.resources.on_main_device():
            return function(self._fit, *arguments, **options)

    def _analyse(
        self,
        analysis: Callable[Concatenate[Fit, Arguments], Result],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Result:
        result = self._apply(analysis, *arguments, **options)._finished()
        warn(*result.notes)
        return result

    def _analyse_aligned(
        self,
        analysis: Callable[Concatenate[Fit, Arguments], Result],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Result:
        """As `_analyse`, for an analysis whose signs or order are arbitrary."""
        result = self._analyse(analysis, *arguments, **options)
        if self._align_with is None:
            return result
        with self._fit.resources.on_main_device():
            return result._aligned_with(analysis(self._align_with._fit, *arguments, **options))

    @cached_property
    def _checked_correlation(self) -> np.ndarray:
        where = Message("pairwise_correlation", "sgcjax correlate --pairs")
        advice = where + " has the estimates as they were."
        warn(*projection_notes(self._fit, self._fit.whole, advice))
        return self._fit.whole.matrix

    @property
    def _names(self) -> pd.Index:
        return labels(self._fit.table.names)

    def _square(self, matrix: np.ndarray) -> pd.DataFrame:
        return labelled_matrix(matrix, self._names, self._names)
