"""The bias that ties cause at a latent correlation of 0.6, with types inferred and without.

Both columns of a synthetic pair are coarsened in the same way, so that their biases add.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from support import reporting

import sgcjax

RHO = 0.6
Margin = Callable[[np.ndarray], np.ndarray]


def poisson(mean: int, zeros: float = 0.0) -> Margin:
    """Poisson counts, with an added share of zeros."""
    cdf = zeros + (1 - zeros) * stats.poisson.cdf(np.arange(3 * mean + 30), mean)
    return lambda latent: np.searchsorted(cdf, stats.norm.cdf(latent))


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
    """The commonest inferred type, and the bias with inferred types and with "continuous"."""
    types, inferred, continuous = [], [], []
    for seed in range(replicates):
        latent = sgcjax.simulate([[1, RHO], [RHO, 1]], ["continuous"] * 2, None, rows, seed)
        table = margin(latent.to_numpy())
        # Measuring from the latent values' own correlation removes most of the sampling noise.
        truth = latent.corr().iloc[0, 1]
        model = sgcjax.fit(table, method="rank")
        with reporting.ignore_warnings():
            as_continuous = sgcjax.fit(table, ["continuous"] * 2, method="rank")
        types += list(model.types)
        inferred.append(model.correlation.iloc[0, 1] - truth)
        continuous.append(as_continuous.correlation.iloc[0, 1] - truth)
    return {
        "type": max(sorted(set(types)), key=types.count),
        "bias": np.mean(inferred),
        "its se": stats.sem(inferred),
        "bias as continuous": np.mean(continuous),
    }


def main(arguments: list[str] | None = None) -> None:
    parser = reporting.parser(__doc__, "tie_bias", replicates=50)
    parser.add_argument("--rows", type=int, default=5000)
    options = parser.parse_args(arguments)
    results = [
        {"margin": name} | study(margin, options.rows, options.replicates)
        for name, margin in MARGINS.items()
    ]
    reporting.write_table(pd.DataFrame(results), options.out, "tie_bias")
