"""Bias and coverage with covariates and censoring, and the warning about a binary predictor."""

from functools import cache

import numpy as np
import pandas as pd
from support import adjusted, intervals, reporting

import sgcjax
from studies.posterior_coverage import short_posterior_fit

ROWS = 1000
# The outcome, the predictor with its two values, and the scale. Each is adjusted for x.
EFFECTS = [
    ("ill", "sex", "female", "male", "difference"),
    ("ill", "x", 0.0, 1.0, "ratio"),
    ("months", "sex", "female", "male", "difference"),
]


@cache
def true_effect(outcome: str, predictor: str, scale: str) -> float:
    setting = "x" if predictor == "x" else "sex[male]"
    start, end = (adjusted.averaged_risk(outcome, setting, value) for value in (0.0, 1.0))
    return end - start if scale == "difference" else end / start


def scored(name: str, table: pd.DataFrame, truth: np.ndarray | float) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "statistic": name,
            "number": np.arange(len(table)),
            "error": table["estimate"].to_numpy() - truth,
            "covered": intervals.covers(table["lower"], table["upper"], truth),
        }
    )


def replicate(seed: int, n_rows: int = ROWS, method: str = "rank") -> pd.DataFrame:
    rows = adjusted.table(n_rows, seed)
    fit = short_posterior_fit if method == "bayes" else sgcjax.fit
    model = fit(rows, covariates=adjusted.COVARIATES, censored=adjusted.CENSORED)
    true_pairs = adjusted.CORRELATION.to_numpy()[np.triu_indices(len(adjusted.NAMES), 1)]
    scores = [scored("correlations", model.correlation_tests(adjusted.NAMES).tidy(), true_pairs)]
    for outcome in adjusted.OUTCOMES:
        truth = adjusted.coefficients(outcome, adjusted.PREDICTORS).to_numpy()
        scores.append(
            scored(
                f"coefficients of {outcome}",
                model.regress(outcome, adjusted.PREDICTORS).tidy(),
                truth,
            )
        )
    for outcome, predictor, start, end, scale in EFFECTS:
        cuts = adjusted.HORIZON if outcome == "months" else None
        held = [] if predictor == "x" else ["x"]
        effect = model.effect(
            outcome, predictor, start, end, adjust=held, cuts=cuts, average=True, scale=scale
        )
        risk = effect.tidy().iloc[[0 if cuts else 1]]
        scores.append(
            scored(
                f"{scale} in {outcome} by {predictor}", risk, true_effect(outcome, predictor, scale)
            )
        )
    return pd.concat(scores)


def jackknife_ratios(n_rows: int) -> pd.DataFrame:
    """Each standard error of one table, over that of leaving out each row in turn."""
    rows = adjusted.table(n_rows, 0)

    def analyses(used: np.ndarray) -> pd.DataFrame:
        options = {"covariates": adjusted.COVARIATES, "censored": adjusted.CENSORED}
        model = sgcjax.fit(rows, subset=used, method="rank", **options)
        results = {name: model.regress(name, adjusted.PREDICTORS) for name in adjusted.OUTCOMES}
        results["correlations"] = model.correlation_tests()
        results["effect"] = model.effect("ill", "sex", "female", "male", adjust="x", average=True)
        return pd.concat({name: own.tidy()[["estimate", "se"]] for name, own in results.items()})

    places = np.arange(n_rows)
    left_out = [analyses(places != row)["estimate"] for row in reporting.progress(places, "Rows")]
    ratios = analyses(places >= 0)["se"] / (np.std(left_out, axis=0) * np.sqrt(n_rows - 1))
    return ratios.groupby(level=0, sort=False).agg(["min", "mean", "max"])


def is_warned_of(seed: int) -> bool:
    """Sex shifts x and y by one standard deviation, x does nothing, and sex is not a covariate."""
    rng = np.random.default_rng(seed)
    sex = rng.integers(2, size=2000)
    rows = pd.DataFrame(
        {"y": sex + rng.standard_normal(2000), "x": sex + rng.standard_normal(2000), "sex": sex}
    )
    return any(
        note.code == "binary_predictor"
        for note in sgcjax.fit(rows, method="rank").regress("y").notes
    )


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "covariate_coverage", replicates=600)
    parser.add_argument(
        "--jackknife", type=int, default=500, help="rows of the jackknife's table; 0 skips it"
    )
    parser.add_argument("--rows", type=int, default=ROWS)
    parser.add_argument("--method", choices=["rank", "bayes"], default="rank")
    options = parser.parse_args(arguments)
    seeds = reporting.progress(range(options.replicates), "Tables")
    scores = pd.concat(replicate(seed, options.rows, options.method) for seed in seeds)
    each = scores.groupby(["statistic", "number"], sort=False).mean()
    summary = each.groupby("statistic", sort=False).agg(
        largest_bias=("error", lambda bias: bias.abs().max()),
        coverage=("covered", "mean"),
        least=("covered", "min"),
        most=("covered", "max"),
    )
    reporting.write_table(summary, options.out, "coverage")
    warned = np.mean([is_warned_of(seed) for seed in range(max(options.replicates // 3, 1))])
    reporting.write_table(pd.DataFrame({"share warned of": [warned]}), options.out, "warning")
    if options.jackknife:
        reporting.write_table(jackknife_ratios(options.jackknife), options.out, "jackknife")
