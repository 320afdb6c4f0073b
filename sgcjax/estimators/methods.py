"""The estimators that a user can choose by name."""

from numbers import Integral, Real

from sgcjax._errors import InputError
from sgcjax._messages import listing, option
from sgcjax.data.defaults import PRIOR_ROWS
from sgcjax.data.options import check_count
from sgcjax.data.table import Table
from sgcjax.estimators.automatic import Automatic
from sgcjax.estimators.bayes.estimator import BayesEstimator
from sgcjax.estimators.fit import Estimator, Fit
from sgcjax.estimators.likelihood.estimator import LikelihoodEstimator
from sgcjax.estimators.rank import RankEstimator
from sgcjax.uncertainty.posterior import CHAIN_LENGTH

METHODS = (RankEstimator.name, LikelihoodEstimator.name, BayesEstimator.name)
_MOST_CHAINS, _FEWEST_DRAWS = 1024, 100
_PRIOR_LIMITS = 0.01, 1e6


def choose_estimator(
    method: str,
    eigenvalue_floor: float,
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
    prior_rows: float = PRIOR_ROWS,
) -> Estimator | Automatic:
    """The estimator for these arguments of `fit`."""
    if not isinstance(method, str) or method not in (*METHODS, "auto"):
        raise InputError(f"method={method!r} is unknown. Use {listing(METHODS)} or 'auto'.")
    if not (isinstance(eigenvalue_floor, Real) and 1e-12 <= eigenvalue_floor < 1):
        raise InputError(f"eigenvalue_floor={eigenvalue_floor!r} is not between 1e-12 and 1.")
    _check_sampling(chains, draws, seed)
    _check_prior(method, prior_rows)
    floor, rows = float(eigenvalue_floor), float(prior_rows)
    rank, likelihood = RankEstimator(floor), LikelihoodEstimator(floor, rows)
    if method == "auto":
        return Automatic(rank, likelihood)
    bayes = BayesEstimator(floor, int(chains), int(draws), int(seed), rows)
    estimators: list[Estimator] = [rank, likelihood, bayes]
    return estimators[METHODS.index(method)]


def refit(fit: Fit, table: Table) -> Fit:
    """Fit another table by the choice of method that made `fit`."""
    own = fit.estimator
    if not fit.choice:
        return own.fit(table, fit.resources)
    likelihood = own if isinstance(own, LikelihoodEstimator) else LikelihoodEstimator(own.floor)
    return Automatic(RankEstimator(own.floor), likelihood).fit(table, fit.resources)


def _check_prior(method: str, prior_rows: float) -> None:
    least, most = _PRIOR_LIMITS
    if isinstance(prior_rows, bool) or not (
        isinstance(prior_rows, Real) and least <= prior_rows <= most
    ):
        raise InputError(
            option("prior_rows", prior_rows) + f" is not between {least:g} and {most:,.0f}."
        )
    if method == RankEstimator.name and prior_rows != PRIOR_ROWS:
        raise InputError(
            "The rank fit has no prior. Leave out "
            + option("prior_rows")
            + ", or fit with "
            + option("method", "likelihood")
            + "."
        )


def _check_sampling(chains: int, draws: int, seed: int) -> None:
    check_count(chains, "chains")
    check_count(draws, "draws")
    if not 2 <= chains <= _MOST_CHAINS:
        raise InputError(
            option("chains", chains)
            + f" is not between 2 and {_MOST_CHAINS:,}. Convergence is judged by comparing chains."
        )
    if draws < _FEWEST_DRAWS:
        raise InputError(CHAIN_LENGTH + f" must be at least {_FEWEST_DRAWS}, and it is {draws}.")
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed={seed!r} is not a whole number of at least 0.")
