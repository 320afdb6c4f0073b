"""The simulation study of Dey and Zipunnikov, under the paper's variance and the full one.

Each replicate is kept in the output folder, so a rerun picks up where the last one stopped.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from support import intervals, reporting, simulation_figures, synthetic

import sgcjax

NHANES_CORRELATION = Path(__file__).parent / "support" / "nhanes_correlation.csv"
VARIANCES = ("paper", "full")
STRENGTH_LABELS = ["to 0.1", "0.1 to 0.3", "0.3 to 0.5", "0.5 to 0.7", "over 0.7"]


class Setting(NamedTuple):
    correlation: np.ndarray
    types: list[str]
    cutoffs: list[np.ndarray]


def setting(size: int, seed: int) -> Setting:
    """A random submatrix of the NHANES correlations, with a quarter of the columns of each type."""
    whole = pd.read_csv(NHANES_CORRELATION, index_col=0).to_numpy()
    chosen = np.sort(np.random.default_rng([seed, size]).choice(len(whole), size, replace=False))
    types, cutoffs = [], []
    for column in range(size):
        quarter, number = divmod(column, size // 4)
        kind = ("binary", "ordinal", "truncated", "continuous")[min(quarter, 3)]
        count = {"ordinal": 2 + number % 2, "continuous": 0}.get(kind, 1)
        # Split (−1, 1) into equal parts and put a cutoff in each. Every setting reuses them.
        parts = np.arange(count) + np.random.default_rng([seed, quarter, number]).uniform(
            0.1, 0.9, count
        )
        types.append(kind)
        cutoffs.append(2 * parts / max(count, 1) - 1)
    return Setting(whole[np.ix_(chosen, chosen)], types, cutoffs)


def replicate(truth: Setting, rows: int, seed: list[int]) -> dict[str, np.ndarray]:
    """Estimates, standard errors and limits, as 4 × parameters arrays."""
    # Projected matrices and flagged pairs are counted in the tables instead of being warned of.
    with reporting.ignore_warnings():
        model = sgcjax.fit(sgcjax.simulate(*truth, rows, seed=seed), truth.types, method="rank")
        arrays = {"flagged": np.array((model.diagnostics["status"] != "ok").any())}
        for variance in VARIANCES:
            pairs, fitted = (
                model.correlation_tests(variance=variance),
                model.regress(0, variance=variance),
            )
            for name, result in (("correlations", pairs), ("coefficients", fitted)):
                arrays[f"{name} {variance}"] = result.tidy()[["estimate", "se", "lower", "upper"]].T
    return arrays | {"projected": np.array(np.isnan(fitted.r2))}


def run(truth: Setting, rows: int, seed: int, replicates: int, out: Path) -> pd.DataFrame:
    """A row for each parameter and variance, summarising the replicates."""
    size = len(truth.types)
    folder = out / "replicates" / f"p{size}-n{rows}-seed{seed}"
    folder.mkdir(parents=True, exist_ok=True)
    results = []
    for number in reporting.progress(range(replicates), f"p = {size}"):
        path = folder / f"{number}.npz"
        if not path.exists():
            np.savez(folder / "partial.npz", **replicate(truth, rows, [seed, size, number, 1]))
            (folder / "partial.npz").replace(path)
        with np.load(path) as saved:
            results.append(dict(saved))

    first, second = np.triu_indices(size, 1)
    with_cutoffs = np.array(truth.types) != "continuous"
    targets = {
        "correlations": (
            truth.correlation[first, second],
            with_cutoffs[first] | with_cutoffs[second],
        ),
        "coefficients": (synthetic.true_regression(truth.correlation)[0], True),
    }
    tables = []
    for name, (true, has_cutoffs) in targets.items():
        for variance in VARIANCES:
            stacked = np.stack([result[f"{name} {variance}"] for result in results], axis=1)
            estimate, se, lower, upper = map(pd.DataFrame, stacked)
            table = {"p": size, "parameter": name, "variance": variance, "truth": true}
            table |= {"has cutoffs": has_cutoffs, "first estimate": estimate.iloc[0]}
            table |= {"bias": estimate.mean() - true, "se over sd": se.mean() / estimate.std()}
            table |= {"coverage": pd.DataFrame(intervals.covers(lower, upper, true)).mean()}
            table |= {"width": (upper - lower).mean(), "withheld": se.isna().sum()}
            table |= {
                key: sum(result[key] for result in results) for key in ("projected", "flagged")
            }
            tables.append(pd.DataFrame(table))
    return pd.concat(tables)


def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "simulation", replicates=500)
    parser.add_argument("--sizes", type=int, nargs="+", default=[8, 16, 24, 32, 62])
    parser.add_argument("--rows", type=int, default=9000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    truths = (setting(size, options.seed) for size in options.sizes)
    table = pd.concat(
        run(truth, options.rows, options.seed, options.replicates, options.out) for truth in truths
    )
    table.to_csv(options.out / "parameters.csv", index=False)
    medians = dict.fromkeys(["coverage", "width", "se over sd"], "median")
    counts = dict.fromkeys(["projected", "flagged", "withheld"], "max")
    summary = table.groupby(["parameter", "p", "variance"], as_index=False).agg(medians | counts)
    reporting.write_table(summary, options.out, "coverage")
    # The variances differ only where a column has cutoffs, and by more for a stronger pair.
    pairs = table[(table["parameter"] == "correlations") & table["has cutoffs"]].copy()
    pairs["|ρ|"] = pd.cut(
        pairs["truth"].abs(),
        [0, 0.1, 0.3, 0.5, 0.7, 1],
        include_lowest=True,
        labels=STRENGTH_LABELS,
    )
    by_strength = pairs.groupby(["|ρ|", "variance"], as_index=False, observed=True)
    means = {name: (name, "mean") for name in ("coverage", "width", "se over sd")}
    reporting.write_table(by_strength.agg(pairs=("truth", "size"), **means), options.out, "cutoffs")
    simulation_figures.draw(table, pairs, options.replicates, options.out)


if __name__ == "__main__":
    main()
