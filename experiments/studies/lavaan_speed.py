"""The time from a table to a five-factor model with errors and measures of fit, beside lavaan.

The table is psych's `bfi`, of which the complete rows of the 25 items are used. Each program runs
in a new process, with no compilation cache. Loading the program itself is not timed.
"""

import multiprocessing
import os
import statistics
import time
from functools import partial
from pathlib import Path

import pandas as pd
from support import lavaan, reporting

import sgcjax

FACTORS = {f"f{trait}": [f"{trait}{number}" for number in range(1, 6)] for trait in "ACENO"}
SYNTAX = "\n".join(f"{factor} =~ {' + '.join(items)}" for factor, items in FACTORS.items())


def measure(table: pd.DataFrame, calls: int) -> dict[str, float]:
    fit, seconds = partial(sgcjax.fit, method="rank"), []
    for _ in range(calls):
        start = time.perf_counter()
        result = fit(table).sem(SYNTAX)
        result.tidy(), result.fit_measures
        seconds.append(time.perf_counter() - start)
    return {"first": seconds[0], "repeated": statistics.median(seconds[1:])}


def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "lavaan_speed")
    parser.add_argument("bfi", type=Path, help="a CSV file of psych's bfi")
    parser.add_argument("--calls", type=int, default=6, help="the calls in each process")
    parser.add_argument(
        "--processes", type=int, default=3, help="the processes to take a median of"
    )
    options = parser.parse_args(arguments)
    items = [item for own in FACTORS.values() for item in own]
    table = pd.read_csv(options.bfi)[items].dropna().astype(int)
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    runs = []
    for _ in range(options.processes):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            runs.append({"program": "sgcjax"} | pool.apply(measure, (table, options.calls)))
        runs.append({"program": "lavaan"} | lavaan.run(table, [SYNTAX], calls=options.calls))
    seconds = pd.DataFrame(runs).groupby("program").median()
    seconds.loc["ratio"] = seconds.loc["sgcjax"] / seconds.loc["lavaan"]
    reporting.write_table(seconds, options.out, "seconds")
