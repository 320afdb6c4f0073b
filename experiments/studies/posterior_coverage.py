"""The posterior fit's error and the coverage of its intervals, on synthetic tables.

To save time, each fit has two chains of 500 draws, which are never extended.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from simulation import NHANES_CORRELATION
from support import intervals, reporting, small_studies, synthetic
from support.small_studies import Study

import sgcjax
from sgcjax.data.encode import encode
from sgcjax.estimators.bayes.estimator import BayesEstimator
from sgcjax.runtime.resources import Resources

LARGE, STRONG = 0.15, 0.5
# Each is rows × predictors.
SIZES = (100, 8), (200, 20), (1000, 20)


def short_posterior_fit(
    rows: pd.DataFrame, types: object = None, **options: object
) -> sgcjax.Model:
    estimator = BayesEstimator(chains=2, draws=500, most_spacing=1)
    return sgcjax.Model(estimator.fit(encode(rows, types, **options), Resources()))


def settings(cohort: pd.DataFrame) -> dict[str, Callable[[list[int]], Study]]:
    like_nhanes = partial(
        small_studies.like_nhanes, cohort, pd.read_csv(NHANES_CORRELATION, index_col=0)
    )
    kinds = {
        "NHANES": like_nhanes,
        "chain": small_studies.sparse_chain,
        "lone effects": small_studies.lone_effects,
    }
    return {
        f"{kind}, {n_rows} × {n_predictors}": partial(draw, n_rows, n_predictors)
        for kind, draw in kinds.items()
        for n_rows, n_predictors in SIZES
    }


def scored(study: Study) -> pd.DataFrame:
    """The error of each correlation and coefficient, and whether its interval covers the truth."""
    model = short_posterior_fit(study.rows, study.types)
    # A column that came out constant is left out.
    kept = study.rows.columns.get_indexer(model.types.index)
    truth = study.correlation[np.ix_(kept, kept)]
    pairs, regression = model.correlation_tests(), model.regress(model.types.index[0])
    parts = [
        pairs.tidy().assign(kind="ρ", truth=truth[np.triu_indices(len(kept), 1)]),
        regression.tidy().assign(kind="β", truth=synthetic.true_regression(truth)[0]),
    ]
    scores = pd.concat(parts, ignore_index=True)
    return scores.assign(
        error=scores["estimate"] - scores["truth"],
        covered=intervals.covers(scores["lower"], scores["upper"], scores["truth"]),
    )


def summary(scores: pd.DataFrame) -> dict[str, float]:
    """A negative bias is toward zero."""
    figures = {}
    for kind, name, least in ("ρ", "strong ρ", STRONG), ("β", "large β", LARGE):
        every = scores[scores["kind"] == kind]
        big = every[every["truth"].abs() > least]
        figures |= {
            f"cover {kind}": every["covered"].mean(),
            f"cover {name}": big["covered"].mean(),
            f"number of {name}": len(big),
            f"bias of {name}": np.mean(big["error"] * np.sign(big["truth"])),
            f"RMSE of {kind}": np.sqrt(np.mean(every["error"] ** 2)),
        }
    return figures


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "posterior_coverage", replicates=50)
    parser.add_argument("--data", type=Path, required=True, help="the table that cohort.py builds")
    parser.add_argument("--settings", type=int, nargs="+", help="numbered from 0; all by default")
    options = parser.parse_args(arguments)
    found = {}
    for number, (name, draw) in enumerate(settings(pd.read_csv(options.data)).items()):
        if options.settings is None or number in options.settings:
            seeds = reporting.progress(range(options.replicates), name)
            found[name] = summary(pd.concat(scored(draw([number, seed])) for seed in seeds))
            table = pd.DataFrame(found).T.rename_axis("setting")
            reporting.write_table(table, options.out, "posterior_coverage")
