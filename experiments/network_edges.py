"""How many false edges `network` reports, and how many true ones it finds, on synthetic tables."""

import numpy as np
import pandas as pd
import six_types

import sgcjax

SIZE = 18
OPTIONS = {"default": {}, "weighted": {"weighted": True}}


def precision(graph: str, rng: np.random.Generator) -> np.ndarray:
    """No edges; a chain with partial correlations of 0.35; or 18 edges of ±0.2 to ±0.35."""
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
    rows = six_types.table(covariance / np.outer(scale, scale), n, seed)
    if gaps:
        rows = rows.mask(rng.random(rows.shape) > rng.permutation(np.geomspace(0.15, 1, SIZE)))
    model: sgcjax.Model = six_types.fit(rows)
    pairs = np.triu_indices(SIZE, 1)
    real, counts = truth[pairs] != 0, []
    for name, options in OPTIONS.items():
        found = model.network(**options).precision.to_numpy()[pairs] != 0
        setting = {"graph": graph, "n": n, "gaps": gaps, "penalty": name}
        tally = {"false": (found & ~real).sum(), "true": (found & real).sum(), "real": real.sum()}
        counts.append(setting | tally | {"absent": (~real).sum()})
    return counts


def study(replicates: int, settings: list[tuple[str, int, bool]]) -> pd.DataFrame:
    runs = [replicate(*setting, seed) for setting in settings for seed in range(replicates)]
    counts = pd.DataFrame([row for run in runs for row in run])
    total = counts.groupby(["graph", "n", "gaps", "penalty"], sort=False).sum()
    return pd.DataFrame(
        {
            "absent edges reported": total["false"] / total["absent"],
            "reported edges false": total["false"] / (total["false"] + total["true"]),
            "true edges found": total["true"] / total["real"],
        }
    )


if __name__ == "__main__":
    settings = [("empty", 500, False)]
    settings += [(graph, n, False) for graph in ("chain", "random") for n in (500, 2000)]
    print(
        study(six_types.replicates(__doc__, 50), [*settings, ("random", 2000, True)])
        .round(4)
        .to_string()
    )
