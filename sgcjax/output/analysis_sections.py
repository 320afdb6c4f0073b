"""The analyses that a report runs, each of which gives one of its sections."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from warnings import catch_warnings

import numpy as np
import pandas as pd

from sgcjax import Components, Estimates, InputError, Model, SGCWarning
from sgcjax._messages import worded
from sgcjax.output.canvas import COLORS
from sgcjax.output.check import check
from sgcjax.output.components import loadings, scores, scree
from sgcjax.output.forest import forest
from sgcjax.output.heatmap import heatmap
from sgcjax.output.network import network
from sgcjax.output.scale_sections import (
    ScalePlan,
    add_centrality,
    add_parallel_analysis,
    scale_sections,
)
from sgcjax.output.section import Section
from sgcjax.output.survival import survival
from sgcjax.output.tables import plain
from sgcjax.output.trace import trace

_LISTED_PAIRS, _LISTED_FLAGS = 15, 200
_SCREE_COMPONENTS = 12
_SCORED_ROWS = 2000
_SURVIVAL_PLOTS = 3
_MOST_COLUMNS = 100


@dataclass(frozen=True)
class Plan:
    """What a report covers. Each of `effects` is a predictor with its two values."""

    title: str
    outcome: Hashable | None = None
    predictors: Sequence[Hashable] | None = None
    effects: Sequence[tuple[Any, ...]] = ()
    cuts: Sequence[float] = ()
    average: bool = False
    components: float | None = None
    factors: int | None = None
    penalty: str | None = None
    strength: float | None = None
    level: float = 0.95
    variance: str = "full"
    scales: ScalePlan = field(default_factory=ScalePlan)


class Analyses:
    """Runs what a plan asks for. `rows` are the fitted ones, if they are at hand."""

    def __init__(self, model: Model, rows: pd.DataFrame | None, plan: Plan) -> None:
        self.model, self.rows, self.plan = model, rows, plan
        self.labels = model.labels
        wanted = model.types.index if plan.predictors is None else plan.predictors
        self.predictors = [
            name for name in model.types.index if name != plan.outcome and name in wanted
        ]
        self.columns = [
            name for name in model.types.index if name == plan.outcome or name in wanted
        ]
        self.is_time = model.censored.get(plan.outcome) is not None

    def sections(self) -> Iterator[Section]:
        if self.plan.outcome is not None:
            yield self.regression()
        if self.plan.effects:
            yield self.effects()
        yield self.survival() if self.is_time else self.check()
        if len(self.columns) > 1:
            yield self.correlations()
        if len(self.predictors) > 1:
            yield self.components()
        if self.plan.factors is not None:
            yield self.factors()
        yield from scale_sections(self.model, self.plan.scales, self.plan.level)
        if len(self.columns) > 2:
            yield self.network()
        yield self.data()

    def regression(self) -> Section:
        model, plan = self.model, self.plan
        joint = model.regress(
            plan.outcome,
            self.predictors,
            plan.variance,
            penalty=plan.penalty,
            strength=plan.strength,
        )
        section = Section(f"Regression of {self.label(plan.outcome)}")
        section.say(*joint.summary(plan.level).heading[1:])
        if self.is_time:
            section.say("A positive coefficient means a longer time to the event.")
        elif levels := model.levels.get(plan.outcome):
            low, high = plain(levels[0]), plain(levels[-1])
            section.say(f"A positive coefficient means a higher outcome: {high}, as against {low}.")
        series: dict[str, Estimates] = {plan.penalty.title() if plan.penalty else "Joint": joint}
        caption = "The coefficients."
        if self.predictors:
            series = {
                "Marginal": model.marginal(plan.outcome, self.predictors, variance=plan.variance)
            } | series
            caption = "Each predictor alone (marginal), and with all the others held fixed."
        if model.covariates:
            section.say("A covariate's coefficient is per unit of it, or against its first level.")
        section.figure(
            caption,
            partial(
                forest, series, level=plan.level, sort=not model.covariates, labels=self.labels
            ),
        )
        # The predictors are sorted by their marginal coefficients, and the covariates follow.
        order = np.argsort(-next(iter(series.values())).coef.to_numpy()[: len(self.predictors)])
        for title, result in reversed(series.items()):
            table = self.exported(result)
            rows = [*order, *range(len(order), len(table))]
            section.table(f"{title} coefficients", self.shown(table.iloc[rows]))
            if result is joint and len(tests := joint.term_tests()):
                section.table("Joint tests of the covariates", self.shown(tests))
        return section

    def effects(self) -> Section:
        section = Section("Effects on the outcome's own scale")
        for predictor, start, end in self.plan.effects:
            result = self.model.effect(
                self.plan.outcome,
                predictor,
                start,
                end,
                adjust=[name for name in self.predictors if name != predictor],
                cuts=self.plan.cuts or None,
                average=self.plan.average,
            )
            section.say(*result.summary().heading)
            table = self.exported(result).rename(
                columns={"at_start": f"at {start}", "at_end": f"at {end}", "estimate": "change"}
            )
            table = table.iloc[len(table) - len(result.summary().tables[0].shown) :]
            table.isetitem(0, table.iloc[:, 0].map(plain))
            # Values are in the outcome's own units, which can be far below three decimals.
            largest = np.abs(np.nan_to_num([result.at_start, result.at_end])).max() or 1
            decimals = max(3, 2 - int(np.floor(np.log10(largest))))
            caption = f"{self.label(predictor)}, from {start} to {end}"
            section.table(caption, self.shown(table), decimals)
        return section

    def check(self) -> Section:
        section = Section("Does the model fit?")
        if self.plan.outcome is None and len(self.predictors) > _MOST_COLUMNS:
            section.say(f"Not checked for over {_MOST_COLUMNS} columns. Run sgcjax check.")
            return section
        try:
            result = self.model.check(self.plan.outcome, self.predictors)
        except InputError as error:
            section.say(str(error))
            return section
        summary = result.summary()
        section.say(*summary.heading)
        caption = "The relations with the strongest evidence of a departure from the model."
        section.figure(caption, partial(check, result))
        if result.flagged:
            table = summary.tables[0].shown.rename(columns={"pvalue_adjusted": "adjusted p"})
            section.table(summary.tables[0].caption, self.shown(table))
        return section

    def survival(self) -> Section:
        model, time, section = self.model, self.plan.outcome, Section("Does the model fit?")
        strength = (
            model.pairwise_correlation[time][self.predictors]
            .abs()
            .fillna(0)
            .sort_values(ascending=False)
        )
        named = [
            *(effect[0] for effect in self.plan.effects),
            *strength.index[:2],
            *model.covariates,
        ]
        drawable = [
            name for name in dict.fromkeys(named) if len(model.levels.get(name, ())) <= len(COLORS)
        ]
        try:
            for by in drawable[:_SURVIVAL_PLOTS]:
                caption = f"Survival by {self.label(by)}, as observed and as fitted."
                section.figure(caption, partial(survival, model, time, by))
        except InputError as error:
            section.say(str(error))
        return section

    def correlations(self) -> Section:
        section = Section("Correlations")
        caption = "Latent correlations, with related columns side by side."
        whole = len(self.columns) == len(self.model.types)
        matrix = self.model if whole else self.model.correlation.loc[self.columns, self.columns]
        section.figure(caption, partial(heatmap, matrix, labels=self.labels))
        tests = self.exported(
            self.model.correlation_tests(self.columns, variance=self.plan.variance)
        )
        strongest = tests.dropna(subset="estimate").sort_values(
            "estimate", key=abs, ascending=False
        )
        table = strongest.head(_LISTED_PAIRS).drop(columns=["pvalue", "pvalue_adjusted"])
        section.table("The strongest pairs", self.shown(table))
        pairs = self.model.diagnostics
        flagged = pairs[pairs["status"] != "ok"]
        if len(flagged) and not self.model.is_posterior:
            some = f": the first {_LISTED_FLAGS} of {len(flagged):,}" * (
                len(flagged) > _LISTED_FLAGS
            )
            section.table(f"Flagged pairs{some}", self.shown(flagged.head(_LISTED_FLAGS)))
        return section

    def components(self) -> Section:
        model, plan, size = self.model, self.plan, len(self.predictors)
        section = Section("Components")
        wanted = min(5, size) if plan.components is None else plan.components
        if plan.outcome is None:
            pcr, pca = None, model.pca(self.predictors, wanted, variance=plan.variance)
        else:
            pcr = model.pcr(plan.outcome, self.predictors, wanted, variance=plan.variance)
            pca = pcr.pca
            section.say("These are components of the predictors. The outcome takes no part.")
        count = max(len(pca.eigenvalues), min(size, _SCREE_COMPONENTS))
        with catch_warnings(action="ignore", category=SGCWarning):
            # Its warnings repeat those of `pca`, or concern loadings that are not shown.
            spectrum = model.pca(self.predictors, count, variance=plan.variance)
        caption = f"The variance of the first {count} of {size} components."
        section.figure(caption, partial(scree, spectrum, level=plan.level))
        section.table("Eigenvalues", self.shown(self.exported(pca).drop(columns="share_se")))
        caption = "Loadings, as unit eigenvectors, under each component's share of variance."
        section.figure(caption, partial(loadings, pca, components=list(pca.loadings.columns)))
        if self.rows is not None and len(pca.eigenvalues) > 1:
            self.scores(section, pca, self.rows)
        if pcr is not None:
            section.say(*pcr.summary(plan.level).heading)
            section.table("Regression on the components", self.shown(self.exported(pcr)))
        return section

    def scores(self, section: Section, pca: Components, rows: pd.DataFrame) -> None:
        weights = self.model.weights
        chosen = np.flatnonzero(
            np.any([self.model.observed(name).notna() for name in self.predictors], axis=0)
        )
        caption = "Each row's expected scores on the first two components"
        if len(chosen) > _SCORED_ROWS:
            chosen = np.random.default_rng(0).choice(chosen, _SCORED_ROWS, replace=False)
            caption += f", for {_SCORED_ROWS:,} rows chosen at random"
        caption += "." if weights is None else ". The points ignore the sampling weights."
        points = pca.scores(rows.iloc[chosen].reset_index(drop=True))
        color = None if self.plan.outcome is None else self.outcome_colors(chosen)
        section.figure(caption, partial(scores, points, color))

    def outcome_colors(self, chosen: np.ndarray) -> pd.Series:
        """The outcome in these rows: its levels if they are few, and otherwise its percentiles."""
        shown = self.model.censored[self.plan.outcome] if self.is_time else self.plan.outcome
        codes, values = pd.factorize(self.model.observed(shown), sort=True)
        codes, name = codes[chosen], self.label(shown)
        if len(values) <= len(COLORS):
            return pd.Series(pd.Categorical.from_codes(codes, list(map(plain, values))), name=name)
        return 100 * pd.Series(codes, name=f"Percentile of {name}").where(codes >= 0).rank(pct=True)

    def factors(self) -> Section:
        result = self.model.factor(self.plan.factors or 0, self.predictors)
        section = Section("Factors")
        section.say(*result.summary().heading)
        section.figure(
            "Loadings, under each factor's share of variance.", partial(loadings, result)
        )
        table = self.exported(result).rename(columns={"column": "term"})
        section.table("Loadings and uniquenesses", self.shown(table))
        if self.rows is not None:
            add_parallel_analysis(section, self.model, self.predictors)
        return section

    def network(self) -> Section:
        section = Section("Network")
        if len(self.columns) > _MOST_COLUMNS:
            section.say(f"Not drawn for over {_MOST_COLUMNS} columns. Run sgcjax network.")
            return section
        result = self.model.network(self.columns)
        section.say(*result.summary().heading)
        section.figure(
            "An edge joins two columns that stay related with all the others held fixed.",
            partial(network, result, labels=self.labels),
        )
        if len(result.edges):
            caption = "The strongest edges"
            section.table(caption, self.shown(self.exported(result).head(_LISTED_PAIRS)))
            add_centrality(section, result)
        return section

    def data(self) -> Section:
        section, summary = Section("Data"), self.model.summary()
        columns = summary.tables[0].data
        names = list(columns["column"])
        if self.labels:
            columns.insert(1, "label", [self.labels.get(name, "") for name in names])
        section.table("The modelled columns", columns)
        section.say(*(worded(note, "command line") for note in summary.notes))
        used = {*names, *self.model.design.values(), *self.model.censored.values()}
        if self.rows is not None and (unused := [name for name in self.rows if name not in used]):
            section.say(f"In the file but not in the model: {', '.join(map(str, unused))}.")
        if self.model.is_posterior:
            caption = "The chains for the correlations that mixed most slowly. They should overlap."
            section.figure(caption, partial(trace, self.model))
        return section

    def exported(self, result: Estimates) -> pd.DataFrame:
        """The main table of a result's description, which is also what a command exports."""
        return result.summary(self.plan.level).tables[0].data

    def label(self, name: Hashable) -> str:
        return self.labels.get(name, str(name))

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """A tidy table with readable names and headings."""
        named = {
            name: table[name].map(self.label)
            for name in ("term", "first", "second")
            if name in table
        }
        percent = f"{100 * self.plan.level:g}%"
        headings = {"lower": f"lower {percent}", "upper": f"upper {percent}", "se": "SE"}
        headings |= {"pvalue": "p", "partial_correlation": "partial correlation"}
        headings |= {"se": "SD"} if self.model.is_posterior else {}
        return (
            table.assign(**named)
            .drop(columns="statistic", errors="ignore")
            .rename(columns=headings)
        )
