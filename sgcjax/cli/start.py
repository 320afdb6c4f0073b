"""Commands to start with: demo, describe, fit and report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from sgcjax._atomic import replacing
from sgcjax.cli import options
from sgcjax.cli.model_text import model_option, scale_plan
from sgcjax.cli.options import command
from sgcjax.cli.program import main, use_compilation_cache

if TYPE_CHECKING:
    from sgcjax.cli.job import Job


@main.command(epilog="\b\nExamples:\n  sgcjax demo")
def demo() -> None:
    """Fit a synthetic cohort, and print the estimates beside the truth."""
    from sgcjax.demo import _demonstration

    use_compilation_cache()
    click.echo(_demonstration())


@command(
    options.FORMAT,
    options.output("Write a types file", (".csv", ".tsv", ".xlsx")),
    examples=["study.xlsx", "study.sav --missing -99 --drop name -o types.csv"],
)
def describe(job: Job) -> None:
    """Show each column's type and gaps, or write them as a types file.

    Edit that file, and pass it to any command with --types. It has a row for each column:

    \b
      type     continuous, truncated, ordinal, binary, capped or bounded; skip to leave the
               column out; categorical, linear or spline for a covariate; event for TIME;
               weights, strata or clusters; or nothing, to have it inferred
      levels   the values from low to high, as in: none | mild | severe
      missing  codes for a gap, as in: 7 | 9
      label    the name to show in plots and reports
    """
    from sgcjax.cli.describing import describe_columns, readable
    from sgcjax.cli.types_file import with_checksum

    table, n_rows = describe_columns(job.source), len(job.source.frame)
    job.show(with_checksum(table) if job.output else table, readable(table, n_rows), n_rows=n_rows)


@command(
    options.output("Save the model", (".sgc",)),
    click.option("--no-rows", is_flag=True, help="Save no rows, and so no standard errors."),
    *options.FIT,
    examples=["study.csv --types types.csv -o model.sgc", "model.sgc"],
)
def fit(job: Job, no_rows: bool) -> None:
    """Fit a model, print its columns, and save it for other commands.

    Analyses take the saved model in place of FILE, and impute and predict take it as --model.
    """
    from sgcjax.cli.job import as_text, wrote

    if no_rows and job.output is None:
        raise click.UsageError("--no-rows applies to a saved model. Add -o model.sgc.")
    model = job.source.whole()
    click.echo(str(as_text(model.summary())))
    if job.output is not None:
        model.save(job.output, rows=not no_rows)
        wrote(job.output)


@command(
    click.option("--outcome", metavar="NAME", help="The column to explain, if there is one."),
    options.PREDICTORS,
    click.option(
        "-o",
        "--output",
        type=options.Output(".html", ".htm"),
        default="report.html",
        show_default=True,
        help="The page to write.",
    ),
    click.option("--title", help="The page's heading."),
    options.components("up to 5"),
    click.option("--factors", type=int, metavar="N", help="Add a model of this many factors."),
    options.names("--scale", "Add the reliability of these items. Repeat it for each scale."),
    model_option("--sem", "Add this structural model: lavaan's syntax, or a file of it."),
    click.option("--groups", metavar="NAME", help="Add that model's invariance across groups."),
    click.option(
        "--effect",
        nargs=3,
        multiple=True,
        metavar="NAME FROM TO",
        help="Add a predictor's effect on the outcome's own scale.",
    ),
    options.CUTS,
    options.AVERAGE,
    *options.PENALTY,
    options.LEVEL,
    options.VARIANCE,
    *options.FIT,
    examples=[
        "study.sav --outcome died",
        "survey.csv --outcome died --weights wt --strata stratum --clusters psu -o survey.html",
        "study.csv --outcome died --effect age 60 80 --factors 2",
    ],
)
def report(
    job: Job,
    outcome: str | None,
    predictors: Sequence[str],
    title: str | None,
    effect: Any,
    **choices: Any,
) -> None:
    """Write one self-contained HTML page of warnings, plots and tables."""
    from sgcjax.cli.job import without_windows, wrote
    from sgcjax.cli.source import typed
    from sgcjax.output.analysis_sections import Plan
    from sgcjax.output.report import render

    if outcome is None and (effect or choices["penalty"] or choices["strength"] is not None):
        raise click.UsageError("--effect, --penalty and --strength need an --outcome.")
    if predictors and outcome is None:
        raise click.UsageError("--predictors needs an --outcome. Otherwise use --columns.")
    if (choices["cuts"] or choices["average"]) and not effect:
        raise click.UsageError("--cuts and --average go with --effect.")
    without_windows()
    source = job.source
    target = None if outcome is None else source.name(outcome, "--outcome")
    effects = [(source.name(name, "--effect"), *map(typed, ends)) for name, *ends in effect]
    choices["scales"], items = scale_plan(source, *map(choices.pop, ("scale", "sem", "groups")))
    listed = source.names(predictors, "--predictors")
    needed = [] if outcome is None else [target, *listed, *(each[0] for each in effects)]
    model = source.whole([*needed, *items], only=bool(listed), modelled=[*needed[:1], *items])
    source.warn_of_uncensored(model, needed if listed else model.types.index)
    if choices["scales"].groups is not None and (model.covariates or model.censored):
        choices["scales"] = replace(choices["scales"], grouped=source.fitted(items, only=True))
    rows = None if source.is_model else source.frame
    plan = Plan(
        title or f"Latent analysis of {source.file.name}",
        target,
        needed[1:] if listed else None,
        effects,
        **choices,
    )
    page = render(model, rows, plan, job.warnings)
    assert job.output is not None
    with replacing(job.output) as scratch:
        scratch.write_text(page, encoding="utf-8")
    wrote(job.output)
