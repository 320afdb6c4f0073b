"""The report's sections on scales: factors, reliability, a structural model and its invariance."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from sgcjax import Estimates, Model, Network
from sgcjax._messages import worded
from sgcjax.data.aliases import DesignVariable
from sgcjax.output.centrality import centrality
from sgcjax.output.components import scree
from sgcjax.output.paths import paths
from sgcjax.output.section import Section

_LISTED_INDICES = 10
# Shuffling and refitting more columns than this would be most of a report's time.
_PARALLEL_COLUMNS, _SHUFFLES = 100, 20


@dataclass(frozen=True)
class ScalePlan:
    """The items of each scale, the text of a structural model, and the groups to compare in it.

    `grouped` is the model in which to compare them, if the report's own has covariates.
    """

    scales: Sequence[Sequence[Hashable]] = ()
    syntax: str | None = None
    groups: DesignVariable | None = None
    grouped: Model | None = None


def scale_sections(model: Model, plan: ScalePlan, level: float) -> Iterator[Section]:
    """The sections that a plan asks for."""
    if plan.scales:
        section = Section("Reliability")
        for items in plan.scales:
            _reliability(section, model, items, level)
        yield section
    if plan.syntax is not None:
        section = Section("Structural model")
        _structural_model(section, model, plan.syntax, level)
        yield section
    if plan.syntax is not None and plan.groups is not None:
        section = Section("Invariance")
        _invariance(section, plan.grouped or model, plan.syntax, plan.groups, level)
        yield section


def add_parallel_analysis(section: Section, model: Model, columns: Sequence[Hashable]) -> None:
    if len(columns) > _PARALLEL_COLUMNS:
        section.say(
            f"For parallel analysis of over {_PARALLEL_COLUMNS} columns, run sgcjax nfactors."
        )
        return
    result = model.n_factors(columns, replicates=_SHUFFLES)
    caption = (
        f"Parallel analysis of {_SHUFFLES} shuffled tables. Suggested factors: {result.suggested}."
    )
    section.figure(caption, partial(scree, result))


def add_centrality(section: Section, network: Network) -> None:
    caption = (
        "Strength sums a column's edges without their signs, and expected influence with them. "
        "Before you read anything into their order, run sgcjax centrality --stability."
    )
    section.figure(caption, partial(centrality, network))


def _reliability(section: Section, model: Model, items: Sequence[Hashable], level: float) -> None:
    result = model.reliability(items)
    _introduce(section, result, level)
    section.table("Coefficients", _readable(result.summary(level).tables[0].data, model, level))
    table = result.items.reset_index()
    table["reversed"] = table["reversed"].map({True: "yes", False: ""})
    section.table("Items", _readable(table, model, level))


def _structural_model(section: Section, model: Model, syntax: str, level: float) -> None:
    result = model.sem(syntax)
    _introduce(section, result, level)
    if not result.converged:
        return
    caption = "Standardized paths, with correlations as grey arcs. A dashed one is negative."
    section.figure(caption, partial(paths, result))
    table = result.tidy(level)
    table = table[(table["lhs"] != table["rhs"]) | (table["op"] == ":=")].drop(columns="label")
    fixed = table["se"] == 0
    section.table("Standardized solution", _readable(table[~fixed], model, level))
    if fixed.any():
        section.table("Fixed parameters", _readable(table[fixed].iloc[:, :4], model, level))
    if len(result.r2):
        section.table("Variance explained", _readable(result.r2.reset_index(), model, level))
    if len(indices := result.modification_indices().head(_LISTED_INDICES)):
        section.table("The largest modification indices", _readable(indices, model, level))


def _invariance(
    section: Section, model: Model, syntax: str, groups: DesignVariable, level: float
) -> None:
    result = model.invariance(syntax, groups)
    _introduce(section, result, level)
    tests = result.tests.reset_index()
    for name in "df", "df_diff":
        if tests[name][1:].notna().all():
            tests[name] = tests[name].fillna(0).astype(int)
    fit = tests.drop(columns=["chisq_diff", "df_diff", "pvalue_diff"])
    section.table("The fit of each step", _readable(fit, model, level))
    changes = tests.loc[tests["df_diff"] != 0, ["step", "chisq_diff", "df_diff", "pvalue_diff"]]
    changes = changes[changes.index > 0].rename(columns=lambda name: name.removesuffix("_diff"))
    section.table("Each step's test against the one before", _readable(changes, model, level))
    means = result.summary(level).tables[1]
    section.table(
        means.caption, _readable(means.data.astype({"group": str}), model, level, of_ranks=True)
    )


def _introduce(section: Section, result: Estimates, level: float) -> None:
    section.say(*(worded(line, "command line") for line in result.summary(level).heading))


def _readable(
    table: pd.DataFrame, model: Model, level: float, *, of_ranks: bool = False
) -> pd.DataFrame:
    """A table with the columns' labels in place of their names, and with readable headings.

    `of_ranks` says that it holds rank estimates even if the fit is a posterior.
    """
    labels = {str(name): label for name, label in model.labels.items()}
    named = {
        name: table[name].map(lambda cell: labels.get(str(cell), str(cell)))
        for name in ("lhs", "rhs", "item", "variable")
        if name in table
    }
    headings = {end: f"{end} {100 * level:g}%" for end in ("lower", "upper")}
    headings["se"] = "SD" if model.is_posterior and not of_ranks else "SE"
    headings |= {"pvalue": "p", "r2": "R²", "chisq": "scaled χ²"}
    headings |= {name: name.upper() for name in ("cfi", "tli", "rmsea", "srmr", "mi", "epc")}
    headings |= {"mi_scaled": "scaled MI", "alpha_if_dropped": "alpha if dropped"}
    return table.assign(**named).drop(columns="statistic", errors="ignore").rename(columns=headings)
