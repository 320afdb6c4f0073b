"""Commands with no outcome: correlate, pca, factor and network."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import sgcjax
from sgcjax.cli import options
from sgcjax.cli.options import command

if TYPE_CHECKING:
    import pandas as pd

    from sgcjax import Components, Factors, Model
    from sgcjax.cli.job import Job

_SCORES = options.output("Write FILE's rows with their scores", flag="--scores")


def _named_rows(matrix: pd.DataFrame) -> pd.DataFrame:
    return matrix.rename_axis(columns=None).reset_index(names="column", allow_duplicates=True)


def _write_scores(job: Job, path: Path | None, model: Model, result: Components | Factors) -> None:
    from sgcjax.cli.passing import beside

    if path is not None:
        job.write(path, beside(job.source, model, result.scores(job.source.frame)))


@command(
    click.option("--pairs", is_flag=True, help="A row a pair, with intervals and diagnostics."),
    click.option("--partial", is_flag=True, help="Each pair's correlation given the rest."),
    options.LEVEL,
    options.VARIANCE,
    *options.TABLE,
    options.plot("a clustered heatmap"),
    *options.FIT,
    examples=["study.csv --plot heatmap.png", "study.csv --columns age,crp,died --pairs -o r.xlsx"],
)
def correlate(
    job: Job, pairs: bool, partial: bool, level: float, variance: str, plot: Path | None
) -> None:
    """Estimate the latent correlation matrix."""
    import pandas as pd

    model = job.source.of_columns()
    columns = job.source.selection(model)
    if pairs or partial:
        analysis = model.partial_correlation if partial else model.correlation_tests
        result = analysis(columns, variance=variance)
        matrix = result.estimate
    elif set(columns) & set(model.covariates):
        matrix = model.correlation_tests(columns).estimate
    else:
        matrix = model.correlation.loc[columns, columns]

    def draw() -> Any:
        ax: Any = sgcjax.plot.heatmap(matrix, labels=model.labels)
        ax.images[0].colorbar.set_label(f"Latent {'partial ' * partial}correlation")
        return ax

    job.plot(plot, draw)
    if not pairs:
        width = shutil.get_terminal_size((100, 24)).columns if job.output is None else None
        text = matrix.to_string(float_format="{:.3f}".format, line_width=width)
        job.show(_named_rows(matrix), text)
        return
    checks = model.diagnostics
    checks = pd.concat([checks, checks.rename(columns={"first": "second", "second": "first"})])
    summary = result.summary(level)
    main = summary.tables[0]
    table = main.data.merge(checks, how="left", on=["first", "second"])
    tables = [sgcjax.SummaryTable(table, main.shown)]
    withheld = (table["status"].fillna("ok") != "ok") & table["se"].isna()
    flagged = table.loc[withheld, list(checks.columns)]
    if len(flagged):
        tables.append(sgcjax.SummaryTable(flagged, flagged, "Flagged pairs"))
    job.show_summary(sgcjax.Summary(summary.heading, tables, summary.notes))


@command(
    options.components("all"),
    click.option("--loadings", is_flag=True, help="Give the loadings, not the eigenvalues."),
    options.LEVEL,
    options.VARIANCE,
    *options.TABLE,
    _SCORES,
    options.plot("the loadings"),
    options.plot("the eigenvalues", "--scree"),
    *options.FIT,
    examples=[
        "study.csv --scree scree.pdf",
        "study.csv --components 3 --loadings --scores pcs.csv",
    ],
)
def pca(
    job: Job,
    components: float | None,
    loadings: bool,
    level: float,
    variance: str,
    scores: Path | None,
    plot: Path | None,
    scree: Path | None,
) -> None:
    """Find the latent principal components."""
    from sgcjax.output.tables import as_text

    model = job.source.of_columns()
    result = model.pca(job.source.selection(model), components, variance=variance)
    _write_scores(job, scores, model, result)
    shown = None if components is None else list(result.loadings.columns)
    job.plot(plot, lambda: sgcjax.plot.loadings(result, components=shown))
    job.plot(scree, lambda: sgcjax.plot.scree(result, level=level))
    if loadings:
        table = _named_rows(result.loadings)
        job.show(table, as_text(table), eigenvalues=result.eigenvalues)
    else:
        job.show_summary(result.summary(level))


@command(
    click.option("--factors", type=int, required=True, metavar="N", help="How many factors."),
    click.option(
        "--rotation",
        type=click.Choice(["varimax", "oblimin", "geomin", "promax", "none"]),
        default="varimax",
        show_default=True,
        help="oblimin, geomin and promax let the factors correlate.",
    ),
    click.option("--intervals", is_flag=True, help="A row a loading, with its interval."),
    options.LEVEL,
    *options.TABLE,
    _SCORES,
    options.plot("the loadings"),
    *options.FIT,
    examples=["items.sav --factors 2", "items.sav --factors 3 --rotation oblimin --plot f.pdf"],
)
def factor(
    job: Job,
    factors: int,
    rotation: str,
    intervals: bool,
    level: float,
    scores: Path | None,
    plot: Path | None,
) -> None:
    """Fit common factors to the latent correlations."""
    from sgcjax.output.tables import as_text

    model = job.source.of_columns()
    turn = None if rotation == "none" else rotation
    result = model.factor(factors, job.source.selection(model), rotation=turn)
    _write_scores(job, scores, model, result)
    job.plot(plot, lambda: sgcjax.plot.loadings(result))
    summary = result.summary(level)
    if intervals:
        table = result.tidy(level)
        errors = {"factor_correlation_se": result.factor_correlation_se}
        job.show(table, as_text(table), **summary.details, **errors)
    else:
        job.show_summary(summary)


@command(
    *options.NETWORK,
    *options.TABLE,
    options.plot("the network"),
    *options.FIT,
    examples=["study.csv --plot network.pdf", "study.csv --penalty 0.1 -o edges.csv"],
)
def network(
    job: Job, penalty: float | None, gamma: float, weighted: bool, plot: Path | None
) -> None:
    """Find a sparse graph of latent partial correlations."""
    model = job.source.of_columns()
    columns = job.source.selection(model)
    result = model.network(columns, penalty=penalty, gamma=gamma, weighted=weighted)
    job.plot(plot, lambda: sgcjax.plot.network(result, labels=model.labels))
    job.show_summary(result.summary())
