"""The false edges, missed edges and edge weights of `network`, on synthetic tables."""

import numpy as np
import pandas as pd
from support import reporting, synthetic

SIZE = 18
OPTIONS = {"default": {}, "weighted": {"weighted": True}}
# The true graph, the number of rows, and whether columns have uneven gaps.
SETTINGS = [
    ("empty", 500, False),
    *((graph, n, False) for graph in ("chain", "random") for n in (500, 1000, 2000)),
    *((graph, 1000, False) for graph in ("one factor", "three factors")),
    ("random", 2000, True),
]


def precision(graph: str, rng: np.random.Generator) -> np.ndarray:
    """The precision matrix of an "empty", "chain" or "random" graph, or of common factors.

    The chain's partial correlations are 0.35. The random graph has 18 of ±0.2 to ±0.35, and is
    drawn again if it is nearly singular. Each column loads 0.5 to 0.8 on "one factor", which joins
    every pair, or on one of "three factors" that are independent.
    """
    if "factor" in graph:
        own = np.arange(SIZE) % (1 if graph == "one factor" else 3)
        correlation = synthetic.one_factor(rng.uniform(0.5, 0.8, SIZE)) * (own[:, None] == own)
        return np.linalg.inv(correlation) * (own[:, None] == own)
    partial = np.zeros((SIZE, SIZE))
    if graph == "chain":
        partial = 0.35 * np.eye(SIZE, k=1)
    elif graph == "random":
        pairs = rng.permutation(np.transpose(np.triu_indices(SIZE, 1)))[:SIZE]
        partial[*pairs.T] = rng.uniform(0.2, 0.35, SIZE) * rng.choice([-1, 1], SIZE)
    matrix = np.eye(SIZE) - partial - partial.T
    return matrix if np.linalg.eigvalsh(matrix)[0] > 0.1 else precision(graph, rng)


def replicate(graph: str, n: int, gaps: bool, seed: int) -> list[dict]:
    rng = np.random.default_rng([seed, 1])
    truth = precision(graph, rng)
    covariance = np.linalg.inv(truth)
    scale = np.sqrt(np.diag(covariance))
    rows = synthetic.table(covariance / np.outer(scale, scale), n, seed)
    if gaps:
        rows = rows.mask(rng.random(rows.shape) > rng.permutation(np.geomspace(0.15, 1, SIZE)))
    model = synthetic.fit(rows)
    pairs = np.triu_indices(SIZE, 1)
    true_weights = synthetic.partial_correlations(truth)
    present, counts = truth[pairs] != 0, []
    for name, options in OPTIONS.items():
        weights = model.network(**options).partial_correlation.to_numpy()[pairs]
        reported = weights != 0
        setting = {"graph": graph, "n": n, "gaps": gaps, "penalty": name}
        tally = {
            "false": (reported & ~present).sum(),
            "true": (reported & present).sum(),
            "present": present.sum(),
            "weight": np.abs(weights).sum(),
            "signed weight": weights @ np.sign(true_weights),
            "true weight": np.abs(true_weights).sum(),
        }
        counts.append(setting | tally | {"absent": (~present).sum()})
    return counts


def study(replicates: int, settings: list[tuple[str, int, bool]]) -> pd.DataFrame:
    runs = [replicate(*setting, seed) for setting in settings for seed in range(replicates)]
    counts = pd.DataFrame([row for run in runs for row in run])
    total = counts.groupby(["graph", "n", "gaps", "penalty"], sort=False).sum()
    return pd.DataFrame(
        {
            "absent edges reported": total["false"] / total["absent"],
            "reported edges false": total["false"] / (total["false"] + total["true"]),
            "true edges found": total["true"] / total["present"],
            "sum of weights": total["signed weight"] / total["true weight"],
            "sum of absolute weights": total["weight"] / total["true weight"],
        }
    )


@reporting.ignore_warnings()
def main(arguments: list[str] | None = None) -> None:
    options = reporting.parser(__doc__, "network_edges", replicates=50).parse_args(arguments)
    table = study(options.replicates, SETTINGS)
    reporting.write_table(table, options.out, "network_edges")
