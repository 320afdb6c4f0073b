"""Commands that give a row for each of FILE's: impute and predict."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from sgcjax.cli import options
from sgcjax.cli.options import command

if TYPE_CHECKING:
    from sgcjax.cli.job import Job

_SHARED = (
    click.option("--model", type=options.Input(), help="A saved model.  [default: fit FILE]"),
    click.option(
        "--format",
        "form",
        type=click.Choice(["text", "csv", "json"]),
        help="How to print the rows.  [default: csv]",
    ),
    options.output("Write the rows to a file"),
    *options.FIT,
)


@command(
    click.option(
        "--draws",
        type=click.IntRange(1),
        metavar="N",
        help="Multiple imputation: N completed tables, one below another, numbered in 'draw'.",
    ),
    click.option(
        "--seed", type=click.IntRange(0), metavar="N", help="For the draws.  [default: 0]"
    ),
    *_SHARED,
    examples=[
        "study.csv --drop id -o filled.csv",
        "study.csv --drop id --draws 20 -o draws.csv",
        "new.csv --model model.sgc -o filled.xlsx",
    ],
)
def impute(job: Job, draws: int | None, seed: int | None) -> None:
    """Fill each gap with its median given the rest of its row.

    Observed cells, and columns outside the model, pass through.
    """
    from sgcjax.cli.passing import passed_through, unused_name

    if seed is not None and draws is None:
        raise click.UsageError("--seed goes with --draws. Medians are not random.")
    source = job.source
    size = len(source.frame)
    model = source.whole()
    rows = source.rows_for(model)
    tables = model.impute_draws(rows, draws, seed or 0) if draws else [model.impute(rows)]
    result = passed_through(source, model, tables)
    if draws:
        result.insert(0, unused_name("draw", result), result.index // size + 1)
    job.show(result)


@command(
    click.option("--outcome", required=True, metavar="NAME", help="The column to predict."),
    click.option("--probabilities", is_flag=True, help="Give each level's probability."),
    click.option(
        "--cuts", type=float, multiple=True, help="Give the probability of each band between cuts."
    ),
    *_SHARED,
    examples=[
        "new.csv --model model.sgc --outcome died --probabilities",
        "new.csv --model model.sgc --outcome crp --cuts 1 --cuts 3",
    ],
)
def predict(job: Job, outcome: str, probabilities: bool, cuts: Sequence[float]) -> None:
    """Predict a column's median or probabilities for each row."""
    from sgcjax.cli.passing import beside
    from sgcjax.output.tables import plain

    source = job.source
    target = source.name(outcome, "--outcome")
    model = source.whole([target], modelled=[target])
    rows = source.rows_for(model)
    if probabilities or cuts:
        table = model.predict_proba(rows, target, cuts=cuts or None)
        table.columns = [f"P({outcome}: {plain(level)})" for level in table.columns]
    else:
        table = model.predict(rows, target).to_frame(f"predicted {outcome}")
    job.show(beside(source, model, table))
