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
    options.method("likelihood"),
    options.MEMORY,
)


@command(
    click.option(
        "--draws",
        type=click.IntRange(1),
        metavar="N",
        help="Multiple imputation: N completed tables, one below another, numbered in 'draw'.",
    ),
    click.option("--seed", type=click.IntRange(0), help="For the draws.  [default: 0]"),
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
    import pandas as pd

    from sgcjax.cli.raw import as_written
    from sgcjax.output.tables import with_row_names

    if seed is not None and draws is None:
        raise click.UsageError("--seed goes with --draws. Medians are not random.")
    source = job.source
    frame = source.frame
    model = source.whole(method="likelihood")
    rows = source.rows_for(model)
    tables = model.impute_draws(rows, draws, seed or 0) if draws else [model.impute(rows)]
    modelled = set(map(str, model.types.index))
    unused = [name for name in frame.columns if name not in modelled]
    reading = {"separator": source.separator, "encoding": source.encoding, "sheet": source.sheet}
    untouched = as_written(frame, unused, source.file, source.reader_header, **reading)
    for table in tables:
        table.attrs = {}
        for name, cells in untouched.items():
            table[name] = cells
    result = pd.concat(map(with_row_names, tables), ignore_index=True)
    if draws:
        heading = "draw"
        while heading in result.columns:
            heading = f"_{heading}"
        result.insert(0, heading, result.index // len(frame) + 1)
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
    """Predict a column's median from the others, row by row."""
    from sgcjax.output.tables import plain, with_row_names

    source = job.source
    target = source.name(outcome, "--outcome")
    model = source.whole([target], method="likelihood")
    rows = source.rows_for(model)
    if probabilities or cuts:
        table = model.predict_proba(rows, target, cuts=cuts or None)
        table.columns = [f"P({outcome}: {plain(level)})" for level in table.columns]
    else:
        table = model.predict(rows, target).to_frame(outcome)
    job.show(with_row_names(table))
