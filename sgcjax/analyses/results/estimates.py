"""The base of every result: labelled estimates with their errors, tests and description."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar, dataclass_transform

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, warn
from sgcjax._messages import Note, note
from sgcjax.analyses.results.layout import Shaped, labelled_matrix
from sgcjax.analyses.results.parts import Origin, Part, Reorientation
from sgcjax.analyses.results.summary import Summary, SummaryTable
from sgcjax.uncertainty.distribution import Scale
from sgcjax.uncertainty.draws import Draws, PosteriorDraws
from sgcjax.uncertainty.rubin import Pooled
from sgcjax.uncertainty.wald import WaldTest, wald_test

T = TypeVar("T")
# Losing this share of the draws changes the level of an interval by no more than that share.
_NEGLIGIBLE_DRAWS = 0.005


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def result_class(cls: type[T]) -> type[T]:
    """Make a class an immutable record, which prints as its summary."""
    return dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)


@result_class
class Estimates:
    """Estimates with standard errors. Every result is one of these, or of a subclass.

    A result cannot be changed, and each table that it gives is a new copy. Its class depends on the
    analysis alone, so it is the same after `Model.bootstrap` or `pool`.

    Attributes:
        notes: the warnings that belong to this result.
    """

    # The main part comes first. It is the one that `estimate`, `se` and `tidy` describe.
    _parts: Mapping[str, Part]
    _origin: Origin
    notes: tuple[Note, ...] = ()
    # These notes are issued only when standard errors are read.
    _error_notes: tuple[Note, ...] = ()
    # For one of a result's `parts`, that result. It decides how the part is aligned.
    _whole: "Estimates | None" = None

    @property
    def estimate(self) -> Shaped:
        return self._shaped(self._main.distribution.value, "estimate")

    @property
    def coef(self) -> Shaped:
        """The estimates again, under the name that is usual in a regression."""
        return self._main.value("coef")

    @property
    def se(self) -> Shaped:
        """Standard errors. One that is withheld is NaN, and `notes` says why."""
        return self._shaped(self._read_errors().distribution.se, "se")

    @property
    def pvalues(self) -> Shaped:
        """Two-sided, for a true value of 0, or of 1 for a ratio."""
        main = self._read_errors()
        return self._shaped(main.distribution.pvalues(main.scale), "pvalue")

    @property
    def cov(self) -> pd.DataFrame:
        """The joint covariance of the estimates."""
        return labelled_matrix(
            self._with_covariance().distribution.covariance, self._index, self._index
        )

    def _only_cov(self) -> pd.DataFrame:
        """`cov` without a copy, which could outgrow the budget. The result is then discarded."""
        covariance = self._with_covariance().distribution.covariance
        return pd.DataFrame(covariance, self._index.copy(), self._index.copy(), copy=False)

    @property
    def df(self) -> pd.Series:
        """Each estimate's degrees of freedom, which are infinite where intervals are normal."""
        return pd.Series(self._main.distribution.df, self._index, name="df", copy=True)

    @property
    def replicates(self) -> pd.DataFrame:
        """Replicates × estimates after the bootstrap, or draws × estimates for a posterior fit."""
        distribution = self._main.distribution
        if not isinstance(distribution, Draws):
            raise AttributeError("Only a bootstrapped or posterior result has replicates.")
        return pd.DataFrame(distribution.draws, columns=self._index, copy=True)

    @property
    def missing_information(self) -> pd.Series:
        """The share of the information about each estimate that the gaps took away, if pooled."""
        distribution = self._main.distribution
        if not isinstance(distribution, Pooled):
            raise AttributeError("Only the result of sgcjax.pool has missing_information.")
        return pd.Series(distribution.missing_information, self._index, name="missing_information")

    @property
    def parts(self) -> dict[str, "Estimates"]:
        """Each kind of estimate in the result, such as "loadings", with its errors and tests."""
        origin = replace(self._origin, estimand="Estimate")
        return {
            name: Estimates(
                _parts={name: part},
                _origin=replace(origin, title=f"{origin.title}: {name}"),
                notes=self._all_notes(),
                _whole=self._whole or self,
            )
            for name, part in self._all_parts().items()
        }

    @property
    def labels(self) -> dict[Hashable, str]:
        """The variable labels that came with the table or file."""
        return {
            name: label for fit in self._origin.fits for name, label in fit.table.labels.items()
        }

    @property
    def estimand(self) -> str:
        """What one estimate is, in a few words, such as "Latent coefficient"."""
        return self._origin.estimand

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals, in columns `lower` and `upper`."""
        main = self._read_errors()
        lower, upper = main.distribution.interval(level, main.scale)
        return pd.DataFrame({"lower": lower, "upper": upper}, self._index)

    def wald(
        self, hypothesis: Any = None, *, value: Any = 0.0, method: str | None = None
    ) -> WaldTest:
        """Test that the named estimates, or `contrast @ estimates`, equal `value`.

        Args:
            hypothesis: names, of which a covariate's stands for all its coefficients; or a contrast
                matrix with a column for each row of `cov`, which as a DataFrame may name only the
                estimates that it uses. All of them by default.
            method: "adjusted", which holds its level with many estimates, or "classical". The
                default is "adjusted", or D1 for the result of `pool`.
        """
        main = self._with_covariance()
        distribution, hypothesis = main.distribution, self._with_terms_spelled_out(hypothesis)
        if main.scale is Scale.RATIO:
            # Ratios are tested as logarithms, and by default against 1.
            distribution = distribution.transform(np.log, np.diag(1 / distribution.value))
            value = _null_logarithms(value)
        return wald_test(self._index, distribution, main.working, hypothesis, value, method)

    def term_tests(self) -> pd.DataFrame:
        """A joint test of each covariate term that has several coefficients, such as a site."""
        rows = []
        for term, own in self._terms().items():
            if len(own) > 1:
                known = (
                    self.tidy()
                    .loc[lambda table, own=own: table["term"].isin(own), "se"]
                    .notna()
                    .all()
                )
                test = self.wald(term) if known else WaldTest(np.nan, len(own), np.nan)
                rows.append((term, test.statistic, test.df, test.pvalue))
        return pd.DataFrame(rows, columns=["term", "statistic", "df", "pvalue"])

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each estimate, with its standard error, test and interval."""
        main = self._read_errors()
        distribution = main.distribution
        lower, upper = distribution.interval(level, main.scale)
        return self._index.to_frame(index=False).assign(
            estimate=distribution.value.copy(),
            se=distribution.se,
            statistic=distribution.test_statistics(main.scale),
            pvalue=distribution.pvalues(main.scale),
            lower=lower,
            upper=upper,
        )

    def summary(self, level: float = 0.95) -> Summary:
        """The result's heading, tables and notes. It prints as text."""
        origin = self._origin
        heading = [origin.title, *origin.remarks, origin.errors, *self._findings(level)]
        heading = [line for line in [*heading, *origin.context()] if line]
        return Summary(
            heading, self._tables(level), self.notes, self._details() | self._term_details()
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    # A subclass describes itself by overriding the methods from here to `_all_parts`.

    def _findings(self, level: float) -> list[str]:
        """Lines of the heading that depend on the estimates."""
        return []

    def _tables(self, level: float) -> list[SummaryTable]:
        tables = [SummaryTable.with_intervals(self.tidy(level), level)]
        if any(len(own) > 1 for own in self._terms().values()):
            tests = self.term_tests()
            tables.append(SummaryTable(tests, tests, "Joint tests of the covariates"))
        return tables

    def _details(self) -> dict[str, object]:
        return {}

    def _all_parts(self) -> Mapping[str, Part]:
        """The stored parts, followed by any that are derived from them."""
        return self._parts

    # A subclass says how it is combined by overriding the methods from here to `_pooled_with`.

    def _specification(self) -> list[object]:
        """Which analysis this is, apart from its labels. Results to be combined should agree."""
        own: list[object] = [next(iter(self._parts))]
        return own if self._whole is None else own + self._whole._specification()

    def _reorientation(self, target: "Estimates") -> dict[str, Reorientation]:
        """For each part with arbitrary signs or order, the change that makes it like `target`."""
        if self._whole is None:
            return {}
        return self._whole._reorientation(target._whole or target)

    def _mismatch_notes(self, target: "Estimates") -> list[Note]:
        """Why the result, though aligned, may not describe the same things as `target`."""
        return [] if self._whole is None else self._whole._mismatch_notes(target._whole or target)

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        """The result with those attributes that are not estimates combined over `results`."""
        return self

    def _aligned_with(self, target: "Estimates") -> Self:
        """The result with any arbitrary signs and order chosen to be like those of `target`."""
        changes = self._reorientation(target)
        return replace(
            self,
            _parts={name: part.reoriented(changes.get(name)) for name, part in self._parts.items()},
            _whole=self._whole and self._whole._aligned_with(target._whole or target),
        )

    def _finished(self) -> Self:
        return self._without_arbitrary_estimates()._with_failed_draws_noted()

    def _without_arbitrary_estimates(self) -> Self:
        """The result with NaN for each estimate that comes from inverting a singular matrix."""
        if not any(record.code in ("singular", "too_few_rows") for record in self.notes):
            return self
        parts = {
            name: part.rescaled(np.where(np.isnan(part.distribution.se), np.nan, 1))
            for name, part in self._parts.items()
        }
        return replace(self, _parts=parts)

    def _with_failed_draws_noted(self) -> Self:
        """The result, with a note if its statistic has no value at some of a posterior's draws."""
        each = (part.distribution for part in self._parts.values())
        share = max(
            (own.failed_share for own in each if isinstance(own, PosteriorDraws)), default=0
        )
        text = (
            f"There is no value at {share:.1%} of the posterior's draws, as when a search does not "
            "converge or gives a negative variance. Means and intervals use the rest, and the "
            "intervals may be too narrow."
        )
        if share <= _NEGLIGIBLE_DRAWS:
            return self
        return replace(self, notes=(*self.notes, note("replicates_failed", text)))

    def _terms(self) -> dict[Hashable, list[Hashable]]:
        """The labels of each covariate term whose coefficients are among the main estimates."""
        covariates, index = self._origin.covariates, self._main.layout.index
        if covariates is None or index.names[-1] != "term":
            return {}
        present = set(index.get_level_values(-1))
        return {term: own for term, own in covariates.labels_by_term.items() if present >= set(own)}

    def _term_details(self) -> dict[str, object]:
        several = any(len(own) > 1 for own in self._terms().values())
        return {"term_tests": self.term_tests().to_dict("records")} if several else {}

    def _with_terms_spelled_out(self, hypothesis: Any) -> Any:
        terms = self._terms()
        if isinstance(hypothesis, str):
            return terms.get(hypothesis, hypothesis)
        if isinstance(hypothesis, list) and all(isinstance(name, str) for name in hypothesis):
            return [label for name in hypothesis for label in terms.get(name, [name])]
        return hypothesis

    def _all_notes(self) -> tuple[Note, ...]:
        return (*self.notes, *self._error_notes)

    @property
    def _main(self) -> Part:
        return next(iter(self._parts.values()))

    @property
    def _index(self) -> pd.Index:
        return self._main.layout.index.copy()

    def _read_errors(self) -> Part:
        """The main part, for a caller that is about to show its standard errors."""
        warn(*self._error_notes)
        return self._main

    def _shaped(self, flat: np.ndarray, name: str) -> Shaped:
        return self._main.layout.shaped(flat, name)

    def _with_covariance(self) -> Part:
        """The main part, for a caller that is about to use its whole covariance."""
        for fit in self._origin.fits:
            fit.resources.check_covariance(self._main.size)
        return self._read_errors()


def _null_logarithms(ratios: Any) -> Any:
    """The logarithms of null ratios, of which 0 stands for 1. A Series keeps its labels."""
    try:
        with np.errstate(invalid="raise"):
            return np.log(ratios + np.equal(ratios, 0))
    except (TypeError, FloatingPointError) as error:
        raise InputError("These estimates are ratios, so value needs positive numbers.") from error
