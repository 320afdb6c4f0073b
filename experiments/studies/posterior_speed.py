"""The posterior fit's processor time, memory and mixing on NHANES.

Each time is that of a fit with the default settings and a regression, added up over all the cores.
The peak memory is that of this process so far.
"""

import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from support import reporting, worker
from support.nhanes_variables import TYPES

import sgcjax
from studies.posterior_coverage import short_posterior_fit


def measured(rows: pd.DataFrame, calls: int) -> dict[str, float]:
    seconds = []
    for _ in range(calls):
        start = time.process_time()
        model = sgcjax.fit(rows, {name: TYPES[name] for name in rows}, method="bayes")
        regression = model.regress("mort5")
        regression.summary()
        seconds.append(time.process_time() - start)
    by_chain = regression.replicates.to_numpy().T.reshape(len(regression.coef), 4, -1)
    effective = array_stats.ess(by_chain, method="bulk")
    return {
        "first call, CPU s": seconds[0],
        "repeated, CPU s": np.median(seconds[1:]) if calls > 1 else np.nan,
        "peak GB": worker.peak_memory(),
        "sweeps": model._fit.iterations,
        "converged": float(model.converged),
        "coefficients": len(regression.coef),
        "with intervals": regression.conf_int()["lower"].count(),
        "median effective draws": np.median(effective),
        "least effective draws": effective.min(),
        "R²": regression.r2,
    }


def on_all_rows(cohort: pd.DataFrame) -> dict[str, float]:
    """How a short posterior fit of the whole cohort agrees with the rank fit."""
    model, pairs = short_posterior_fit(cohort, TYPES), np.triu_indices(len(TYPES), 1)
    distances = (model.correlation - model.pairwise_correlation).to_numpy()[pairs]
    return {
        "R²": model.regress("mort5").r2,
        "RMS distance from the rank estimates": np.sqrt(np.mean(distances**2)),
    }


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "posterior_speed")
    parser.add_argument("--data", type=Path, required=True, help="the table that cohort.py builds")
    parser.add_argument("--calls", type=int, default=3)
    parser.add_argument(
        "--sizes", nargs="*", default=["200x20", "500x61"], help="each is rows x predictors"
    )
    parser.add_argument("--samples", type=int, default=1, help="random tables of each size")
    parser.add_argument("--all-rows", action="store_true", help="fit the whole cohort too")
    options = parser.parse_args(arguments)
    cohort = pd.read_csv(options.data)[list(TYPES)]
    found = {}
    for size, seed in product(options.sizes, range(options.samples)):
        n_rows, n_predictors = map(int, size.split("x"))
        predictors = cohort.columns[1:].to_series().sample(n_predictors, random_state=seed)
        rows = cohort[["mort5", *predictors]].sample(n_rows, random_state=seed)
        found[f"{size}, sample {seed}"] = measured(rows, options.calls)
    if options.all_rows:
        found["all rows"] = on_all_rows(cohort)
    reporting.write_table(pd.DataFrame(found).rename_axis("figure"), options.out, "speed")
