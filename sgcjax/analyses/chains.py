"""What a user can see of a posterior fit's chains: their draws, and how well they converged."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._extras import require
from sgcjax._messages import option
from sgcjax.analyses.results.layout import labels
from sgcjax.estimators.bayes.convergence import Convergence
from sgcjax.estimators.bayes.posterior import Posterior
from sgcjax.estimators.fit import Fit


class NoDrawsError(InputError, AttributeError):
    """The model has no chains. It is an `AttributeError` too, so that `hasattr` says so."""


def has_chains(fit: Fit) -> bool:
    return fit.posterior is not None


def draws(fit: Fit) -> np.ndarray:
    posterior, size = _posterior(fit), len(fit.table.columns)
    if (needed := 16 * posterior.count * size**2) > fit.resources.memory:
        raise InputError(
            f"Laying out every draw of the matrix takes {needed / 1e9:.3g} GB, which is past the "
            "memory budget. Use correlation_tests(columns).replicates, or raise memory= in fit."
        )
    return posterior.matrices()


def convergence(fit: Fit) -> pd.DataFrame:
    found, names = Convergence.of(_posterior(fit), fit.ranks.undetermined), fit.table.names
    terms = [] if fit.table.covariates is None else fit.table.covariates.labels
    knots = [f"knot {number + 1}" for number in range(found.partners.max() + 1)]
    partners: dict[str, Sequence[Hashable]] = {
        "correlation": names,
        "slope": terms,
        "margin": knots,
    }
    table = pd.DataFrame(
        {
            "parameter": found.kinds,
            "first": labels(names)[found.columns],
            "second": labels(
                partners[kind][at] for kind, at in zip(found.kinds, found.partners, strict=True)
            ),
            "rhat": found.rhat,
            "ess": found.effective,
        }
    )
    return table.sort_values("ess", kind="stable", ignore_index=True)


def to_arviz(fit: Fit) -> Any:
    posterior, arviz = _posterior(fit), require("arviz_base", "arviz", "Exporting to ArviZ")
    names = list(map(str, fit.table.names))
    first, second = np.triu_indices(len(names), 1)
    variables = {"correlation": posterior.pairs.astype(float)}
    coords = {"pair": [f"{names[a]} ~~ {names[b]}" for a, b in zip(first, second, strict=True)]}
    dims = {"correlation": ["pair"]}
    if fit.table.covariates is not None:
        variables["slope"], dims["slope"] = posterior.slopes.astype(float), ["column", "term"]
        coords |= {"column": names, "term": list(map(str, fit.table.covariates.labels))}
    return arviz.from_dict({"posterior": variables}, coords=coords, dims=dims)


def chain_line(fit: Fit) -> str:
    """A line for the model's summary, if it has chains."""
    if fit.posterior is None:
        return ""
    n_chains, n_draws = fit.posterior.pairs.shape[:2]
    return (
        f"{n_chains} chains of {fit.iterations:,} sweeps, with {n_draws:,} draws kept from each. "
        f"They {'converged' if fit.converged else 'had not converged'}."
    )


def _posterior(fit: Fit) -> Posterior:
    if fit.posterior is None:
        raise NoDrawsError(
            "Only a posterior fit has chains. Fit with " + option("method", "bayes") + "."
        )
    return fit.posterior
