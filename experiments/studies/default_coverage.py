"""The coverage of the default fit's intervals, its R² and its joint tests, on synthetic tables."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from simulation import NHANES_CORRELATION
from support import intervals, reporting, small_studies, synthetic
from support.small_studies import Study

import sgcjax

LARGE, STRONG = 0.15, 0.5
SIZES = (100, 8), (200, 20), (1000, 20)
Setting = Callable[[list[int]], tuple[Study, dict[str, object]]]


def censored(n: int, n_predictors: int, seed: list[int]) -> tuple[Study, dict[str, object]]:
    """The outcome is a time, of which half are censored, and an arm shifts every column."""
    matrix = small_studies.one_factor(n, n_predictors, seed).correlation
    rng = np.random.default_rng(seed)
    arm = rng.integers(2, size=n)
    latent = rng.standard_normal((n, len(matrix))) @ np.linalg.cholesky(matrix).T
    rows, ends = synthetic.recorded(latent + 0.5 * arm[:, None]), rng.normal(0.25, 1, n)
    rows = rows.assign(event=rows[0] < ends, arm=arm)
    rows[0] = np.exp(np.minimum(rows[0], ends))
    options = {"censored": {0: "event"}, "covariates": ["arm"]}
    return Study(rows, synthetic.kinds(len(matrix)), matrix), options


def surveyed(n: int, n_predictors: int, seed: list[int]) -> tuple[Study, dict[str, object]]:
    matrix = small_studies.one_factor(n, n_predictors, seed).correlation
    rows, design = synthetic.sampled(matrix, n, "survey", np.random.default_rng(seed))
    return Study(rows, synthetic.kinds(len(matrix)), matrix), dict(design)


def settings(cohort: pd.DataFrame) -> dict[str, Setting]:
    def plain(draw: Callable[..., Study], *size: int) -> Setting:
        return lambda seed: (draw(*size, seed), {})

    def unrelated(n: int, n_predictors: int, seed: list[int]) -> Study:
        return small_studies.with_unrelated_outcome(like_nhanes(n, n_predictors, seed), seed)

    truth = pd.read_csv(NHANES_CORRELATION, index_col=0)
    like_nhanes = partial(small_studies.like_nhanes, cohort, truth)
    kinds = {
        "NHANES": like_nhanes,
        "chain": small_studies.sparse_chain,
        "lone effects": small_studies.lone_effects,
    }
    return {
        **{f"{name}, {n} × {p}": plain(kinds[name], n, p) for n, p in SIZES for name in kinds},
        **{f"unrelated outcome, {n} × {p}": plain(unrelated, n, p) for n, p in SIZES[:2]},
        "gaps at random, 300 × 7": plain(small_studies.gaps_at_random, 300, 7),
        "censored, 300 × 7": partial(censored, 300, 7),
        "survey, 300 × 7": partial(surveyed, 300, 7),
    }


def scored(study: Study, options: dict[str, object]) -> dict[str, np.ndarray]:
    """What one table's intervals cover. One that is withheld counts as a miss."""
    model = sgcjax.fit(study.rows, dict(zip(study.rows, study.types, strict=False)), **options)
    # A column that came out constant is left out.
    kept = study.rows.columns.get_indexer(model.types.index)
    truth = study.correlation[np.ix_(kept, kept)]
    rho, (beta, r2) = truth[np.triu_indices(len(kept), 1)], synthetic.true_regression(truth)
    regression, names = model.regress(model.types.index[0]), model.types.index[1:]
    of_beta = intervals.covers(*regression.conf_int().loc[names].to_numpy().T, beta) == 1
    of_rho = intervals.covers(*model.correlation_tests().conf_int().to_numpy().T, rho) == 1
    found = {
        "likelihood": model.method == "likelihood",
        "β": of_beta,
        "large β": of_beta[np.abs(beta) > LARGE],
        "ρ": of_rho,
        "strong ρ": of_rho[np.abs(rho) > STRONG],
        "bias of R²": max(regression.r2_adjusted, 0) - r2,
        "uncorrected": regression.r2 - r2,
        "R²": intervals.covers(*regression.r2_conf_int(), r2) == 1,
        "joint test rejects": not regression.wald(list(names), value=beta).pvalue >= 0.05,
    }
    return {name: np.atleast_1d(values) for name, values in found.items()}


def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "default_coverage", replicates=200)
    parser.add_argument("--data", type=Path, required=True, help="the table that cohort.py builds")
    parser.add_argument("--only", default="", help="run the settings whose names hold this text")
    options, rows = parser.parse_args(arguments), {}
    for name, draw in settings(pd.read_csv(options.data)).items():
        if options.only in name:
            with reporting.ignore_warnings():
                numbers = reporting.progress(range(options.replicates), name)
                each = [scored(*draw([number])) for number in numbers]
            rows[name] = {
                key: pd.Series(np.concatenate([own[key] for own in each])).mean() for key in each[0]
            }
    reporting.write_table(pd.DataFrame(rows).T.rename_axis("setting"), options.out, "coverage")
