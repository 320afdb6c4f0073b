"""The posterior fit's error and the coverage of its intervals, on synthetic tables.

To save time, each fit has two chains of 500 draws, which are never extended.
"""

from collections.abc import Callable, Iterator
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

LARGE, MODERATE, STRONG, COLLINEAR = 0.15, 0.3, 0.5, 5


def short_posterior_fit(
    rows: pd.DataFrame, types: object = None, **options: object
) -> sgcjax.Model:
    estimator = BayesEstimator(chains=2, draws=500, most_spacing=1)
    return sgcjax.Model(estimator.fit(encode(rows, types, **options), Resources()))


def settings(cohort: pd.DataFrame) -> dict[str, Callable[[list[int]], Study]]:
    like_nhanes = partial(
        small_studies.like_nhanes, cohort, pd.read_csv(NHANES_CORRELATION, index_col=0)
    )
    return {
        "NHANES, 200 × 20": partial(like_nhanes, 200, 20),
        "NHANES, 500 × 40": partial(like_nhanes, 500, 40),
        "chain, 200 × 20": partial(small_studies.sparse_chain, 200, 20),
        "gaps at random, 300 × 7": partial(small_studies.gaps_at_random, 300, 7),
        "one factor, 60 × 4": partial(small_studies.one_factor, 60, 4),
        "unrelated outcome, 200 × 20": lambda seed: small_studies.with_unrelated_outcome(
            like_nhanes(200, 20, seed), seed
        ),
        "one scale, 200 × 29": partial(small_studies.questionnaire, 200, 30, 1, 0.35),
        "four scales, 300 × 23": partial(small_studies.questionnaire, 300, 24, 4, 0.55),
        "lone effects, 200 × 20": partial(small_studies.lone_effects, 200, 20),
    }


def scored(study: Study, method: str) -> Iterator[pd.DataFrame]:
    """The error of each estimate from one table, and whether a posterior interval covers it."""
    sampled = method == "bayes"
    fit = short_posterior_fit if sampled else partial(sgcjax.fit, method=method)
    model = fit(study.rows, study.types)
    # A column that came out constant is left out, by every method.
    kept = study.rows.columns.get_indexer(model.types.index)
    truth, pairs = study.correlation[np.ix_(kept, kept)], np.triu_indices(len(kept), 1)
    matrix = model.correlation.to_numpy()
    estimates, true = ([each[pairs], *synthetic.true_regression(each)] for each in (matrix, truth))
    limits, noisy, shrunk, named = [np.full((1, 2), np.nan)] * 3, np.nan, np.nan, np.nan
    if sampled:
        regression = model.regress(model.types.index[0])
        estimates[1:] = regression.coef.to_numpy(), regression.r2
        warned = {record.code: record.columns for record in regression.notes}
        noisy, shrunk = float("noisy_r2" in warned), float("strong_prior" in warned)
        named = regression.coef.index.isin(warned.get("collinear", ())).astype(float)
        limits = [
            model.correlation_tests().conf_int(),
            regression.conf_int(),
            regression.r2_conf_int(),
        ]
    for kind, estimate, value, ends in zip(("ρ", "β", "R²"), estimates, true, limits, strict=True):
        covered = intervals.covers(*np.reshape(np.asarray(ends), (-1, 2)).T, np.atleast_1d(value))
        scores = pd.DataFrame(
            {"truth": np.atleast_1d(value), "error": estimate - value, "covered": covered}
        )
        # A zero is beside a strong confounder if its predictor follows that of a large coefficient.
        beside = (scores["truth"].abs() < 1e-9) & (scores["truth"].shift().abs() > STRONG)
        if kind == "β":
            scores = scores.assign(inflation=np.diag(np.linalg.inv(truth[1:, 1:])), named=named)
        of_outcome = scores.index < len(kept) - 1
        yield scores.assign(
            kind=kind, beside=beside, of_outcome=of_outcome, noisy=noisy, shrunk=shrunk
        )


def summary(scores: pd.DataFrame) -> dict[str, float]:
    rho, beta, r2 = (scores[scores["kind"] == kind] for kind in ("ρ", "β", "R²"))
    strong, large = rho[rho["truth"].abs() > STRONG], beta[beta["truth"].abs() > LARGE]
    outcomes = rho[rho["of_outcome"] & (rho["truth"].abs() > MODERATE)]
    return {
        "RMSE of ρ": np.sqrt(np.mean(rho["error"] ** 2)),
        "RMSE of β": np.sqrt(np.mean(beta["error"] ** 2)),
        "bias of R²": r2["error"].mean(),
        "bias of ρ": np.mean(rho["error"] * np.sign(rho["truth"])),
        "bias of strong ρ": np.mean(strong["error"] * np.sign(strong["truth"])),
        "bias of large β": np.mean(large["error"] * np.sign(large["truth"])),
        "bias of the outcome's ρ": np.mean(outcomes["error"] * np.sign(outcomes["truth"])),
        "cover ρ and β": pd.concat([rho, beta])["covered"].mean(),
        "cover the outcome's ρ": outcomes["covered"].mean(),
        "cover ρ": rho["covered"].mean(),
        "cover strong ρ": strong["covered"].mean(),
        "cover β": beta["covered"].mean(),
        "cover large β": large["covered"].mean(),
        "cover large β, not collinear": large.loc[
            large["inflation"] <= COLLINEAR, "covered"
        ].mean(),
        "large β named as collinear": large["named"].mean(),
        "cover large β, named": large.loc[large["named"] == 1, "covered"].mean(),
        "cover large β, not named": large.loc[large["named"] == 0, "covered"].mean(),
        "cover a confounded zero": beta.loc[beta["beside"], "covered"].mean(),
        "cover R²": r2["covered"].mean(),
        "warned of a noisy R²": r2["noisy"].mean(),
        "warned of a strong prior": r2["shrunk"].mean(),
    }


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "posterior_coverage", replicates=100)
    parser.add_argument("--data", type=Path, required=True, help="the table that cohort.py builds")
    parser.add_argument("--settings", type=int, nargs="+", help="numbered from 0; all by default")
    parser.add_argument("--methods", nargs="+", default=["rank", "likelihood", "bayes"])
    options = parser.parse_args(arguments)
    found = {}
    for number, (name, draw) in enumerate(settings(pd.read_csv(options.data)).items()):
        for method in options.methods * (options.settings is None or number in options.settings):
            seeds = reporting.progress(range(options.replicates), f"{name}, {method}")
            parts = (part for seed in seeds for part in scored(draw([number, seed]), method))
            found[name, method] = summary(pd.concat(parts, ignore_index=True))
            table = pd.DataFrame(found).T.rename_axis(["setting", "method"])
            reporting.write_table(table, options.out, "posterior_coverage")
