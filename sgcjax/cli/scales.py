"""Commands for scales and questionnaires: nfactors, reliability, sem, invariance and centrality."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

import sgcjax
from sgcjax.cli import options
from sgcjax.cli.model_text import group_labels, model_columns, model_option, read_model
from sgcjax.cli.options import command

if TYPE_CHECKING:
    from sgcjax.cli.job import Job

_SYNTAX = model_option("--syntax", "The model in lavaan's syntax, or a file of it.", required=True)
_SEED = click.option("--seed", type=click.IntRange(0), default=0, help="The random seed.")


@command(
    click.option("--replicates", default=100, show_default=True, help="How many shuffled tables."),
    _SEED,
    *options.TABLE,
    options.plot("the eigenvalues beside chance"),
    *options.FIT,
    examples=["items.sav --drop id,age --plot parallel.pdf"],
)
def nfactors(job: Job, replicates: int, seed: int, plot: Path | None) -> None:
    """Suggest a number of factors, by parallel analysis."""
    model = job.source.of_columns()
    result = model.n_factors(job.source.selection(model), replicates=replicates, seed=seed)
    job.plot(plot, lambda: sgcjax.plot.scree(result))
    job.show_summary(result.summary())


@command(
    options.names("--reverse", "The reverse-keyed items.  [default: those that are found]"),
    click.option("--as-keyed", is_flag=True, help="Reverse no items."),
    options.LEVEL,
    *options.TABLE,
    *options.FIT,
    examples=["items.sav --columns q1,q2,q3,q4", "items.sav --columns q1,q2,q3,q4 --reverse q2"],
)
def reliability(job: Job, reverse: Sequence[str], as_keyed: bool, level: float) -> None:
    """Estimate a scale's alpha, omega and sum score reliability."""
    if reverse and as_keyed:
        raise click.UsageError("--as-keyed contradicts --reverse. Give one of them.")
    key = job.source.names(reverse, "--reverse") if reverse or as_keyed else None
    model = job.source.of_columns()
    job.show_summary(model.reliability(job.source.selection(model), reverse=key).summary(level))


@command(
    _SYNTAX,
    model_option("--against", "Add the test against this nested model."),
    click.option("--modifications", is_flag=True, help="Give the modification indices."),
    click.option("--residuals", is_flag=True, help="Give the residual correlations."),
    options.LEVEL,
    *options.TABLE,
    options.output("Write FILE's rows with their factor scores", flag="--scores"),
    options.plot("the path diagram"),
    *options.FIT,
    examples=[
        "items.sav --syntax model.txt --plot paths.pdf",
        'study.csv --syntax "m ~ a*x; y ~ b*m + x; indirect := a*b"',
    ],
)
def sem(
    job: Job,
    syntax: str | Path,
    against: str | Path | None,
    modifications: bool,
    residuals: bool,
    level: float,
    scores: Path | None,
    plot: Path | None,
) -> None:
    """Fit confirmatory factors or structural equations."""
    from sgcjax.cli.job import as_text as summary_text
    from sgcjax.cli.passing import beside
    from sgcjax.output.tables import as_text

    if modifications + residuals + (against is not None) > 1:
        raise click.UsageError("Give one of --modifications, --residuals and --against at a time.")
    texts = [read_model(each) for each in (syntax, against) if each is not None]
    needed = [name for text in texts for name in model_columns(job.source, text)]
    model = job.source.fitted(needed, only=True)
    result = model.sem(texts[0])
    if scores is not None:
        job.write(scores, beside(job.source, model, result.scores(job.source.frame)))
    job.plot(plot, lambda: sgcjax.plot.paths(result))
    if modifications:
        table = result.modification_indices()
        job.show(table, as_text(table))
    elif residuals:
        table = result.residuals.reset_index(names="column", allow_duplicates=True)
        job.show(table, as_text(table))
    elif against is None:
        # Reading the measures warns if they are withheld, which a CSV file could not say.
        summary = result.summary(level)
        details = {**summary.details, "fit_measures": result.fit_measures}
        job.show(summary.tables[0].data, summary_text(summary), **details)
    else:
        test, summary = result.difference_test(model.sem(texts[1])), result.summary(level)
        line = (
            f"Against the other model: scaled χ² difference {test.statistic:.2f} on {test.df} "
            f"degrees of freedom, p = {test.pvalue:.4g}."
        )
        summary = sgcjax.Summary(
            [*summary.heading, line], summary.tables, summary.notes, summary.details
        )
        job.show_summary(summary, difference_test=asdict(test))


@command(
    _SYNTAX,
    click.option("--groups", required=True, metavar="NAME", help="The column of groups."),
    options.names("--partial", "Items that may differ between the groups."),
    click.option("--means", is_flag=True, help="Give the factor means, not the tests."),
    options.LEVEL,
    *options.TABLE,
    *options.FIT,
    examples=["items.sav --syntax model.txt --groups country"],
)
def invariance(
    job: Job, syntax: str | Path, groups: str, partial: Sequence[str], means: bool, level: float
) -> None:
    """Test whether a factor model measures alike in some groups."""
    from sgcjax.cli.job import as_text as summary_text
    from sgcjax.output.tables import as_text

    source, text = job.source, read_model(syntax)
    labels, freed = group_labels(source, groups), source.names(partial, "--partial")
    items = model_columns(source, text)
    model = source.fitted(items, only=True, modelled=items)
    result = model.invariance(text, labels, partial=freed)
    summary = result.summary(level)
    if means:
        job.show(result.tidy(level), as_text(result.tidy(level)), reference=result.reference)
    else:
        job.show(result.tests.reset_index(), summary_text(summary), **summary.details)


@command(
    click.option(
        "--stability", is_flag=True, help="Test whether the order holds without some rows."
    ),
    click.option("--replicates", default=40, show_default=True, help="Subsamples of each size."),
    _SEED,
    *options.NETWORK,
    *options.TABLE,
    options.plot("the centralities, or their stability"),
    *options.FIT,
    examples=["items.sav --plot centrality.pdf", "items.sav --stability"],
)
def centrality(
    job: Job,
    stability: bool,
    replicates: int,
    seed: int,
    penalty: float | None,
    gamma: float,
    weighted: bool,
    plot: Path | None,
) -> None:
    """Give each column's centrality in the network."""
    from sgcjax.output.tables import as_text

    model = job.source.of_columns()
    network = model.network(
        job.source.selection(model), penalty=penalty, gamma=gamma, weighted=weighted
    )
    result = network.stability(replicates, seed=seed) if stability else network
    job.plot(plot, lambda: sgcjax.plot.centrality(result))
    if stability:
        job.show_summary(result.summary())
    else:
        table = network.centrality.reset_index()
        job.show(table, as_text(table), penalty=network.penalty)
