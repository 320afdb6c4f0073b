"""The bias that ties cause at a latent correlation of 0.6, with types inferred and without.

    python experiments/tie_bias.py [--rows N] [--replicates N]

Both columns of a synthetic pair are coarsened in the same way, so that their biases add.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import sgcjax

RHO = 0.6
Margin = Callable[[np.ndarray], np.ndarray]


def poisson(mean: int, zeros: float = 0.0) -> Margin:
    """Poisson counts, with an added share of zeros."""
    below = zeros + (1 - zeros) * stats.poisson.cdf(np.arange(3 * mean + 30), mean)
    return lambda latent: np.searchsorted(below, stats.norm.cdf(latent))


def rounded(step: float) -> Margin:
    return lambda latent: np.round(latent / step)


MARGINS = {
    **{f"Poisson, mean {mean}": poisson(mean) for mean in (1, 5, 20, 50)},
    "Poisson, mean 3, 50% added zeros": poisson(3, 0.5),
    "Poisson, mean 20, 80% added zeros": poisson(20, 0.8),
    "Poisson, mean 50, 30% added zeros": poisson(50, 0.3),
    **{f"normal rounded to {step} SD": rounded(step) for step in (1, 0.5, 0.25, 0.2, 0.1)},
    "lognormal rounded to 0.25": lambda latent: np.round(4 * np.exp(latent)),
}


def study(margin: Margin, rows: int, replicates: int) -> dict[str, object]:
    """The commonest inferred type, and the mean error under it and as continuous."""
    types, inferred, continuous = [], [], []
    for seed in range(replicates):
        latent = sgcjax.simulate([[1, RHO], [RHO, 1]], ["continuous"] * 2, None, rows, seed)
        table = margin(latent.to_numpy())
        # Measuring from the latent values' own correlation removes most of the sampling noise.
        truth = latent.corr().iloc[0, 1]
        model = sgcjax.fit(table)
        with warnings.catch_warnings(action="ignore", category=sgcjax.SGCWarning):
            naive = sgcjax.fit(table, ["continuous"] * 2)
        types += list(model.types)
        inferred.append(model.correlation.iloc[0, 1] - truth)
        continuous.append(naive.correlation.iloc[0, 1] - truth)
    return {
        "type": max(sorted(set(types)), key=types.count),
        "bias": np.mean(inferred),
        "its se": stats.sem(inferred),
        "bias as continuous": np.mean(continuous),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5000)
    parser.add_argument("--replicates", type=int, default=50)
    options = parser.parse_args()
    results = {name: study(m, options.rows, options.replicates) for name, m in MARGINS.items()}
    print(pd.DataFrame.from_dict(results, orient="index").round(4).to_string())
