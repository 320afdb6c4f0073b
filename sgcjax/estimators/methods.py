"""The estimators that a user can choose by name."""

from numbers import Integral, Real

from sgcjax._errors import InputError
from sgcjax._messages import listing, option
from sgcjax.data.options import check_count
from sgcjax.data.table import Table
from sgcjax.estimators.automatic import Automatic
from sgcjax.estimators.bayes.estimator import BayesEstimator
from sgcjax.estimators.fit import Estimator, Fit
from sgcjax.estimators.likelihood import LikelihoodEstimator
from sgcjax.estimators.rank import RankEstimator
from sgcjax.uncertainty.posterior import CHAIN_LENGTH

METHODS = (RankEstimator.name, LikelihoodEstimator.name, BayesEstimator.name)
_MOST_CHAINS, _FEWEST_DRAWS = 1024, 100


def choose_estimator(
    method: str,
    eigenvalue_floor: float,
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
    prior_rows: float = 1.0,
) -> Estimator | Automatic:
    """The estimator for these arguments of `fit`."""
    if not isinstance(method, str) or method not in (*METHODS, "auto"):
        raise InputError(f"method={method!r} is unknown. Use {listing(METHODS)} or 'auto'.")
    if not (isinstance(eigenvalue_floor, Real) and 1e-12 <= eigenvalue_floor < 1):
        raise InputError(f"eigenvalue_floor={eigenvalue_floor!r} is not between 1e-12 and 1.")
    _check_sampling(chains, draws, seed)
    floor = float(eigenvalue_floor)
    rank, bayes = RankEstimator(floor), BayesEstimator(floor, int(chains), int(draws), int(seed))
    if method == "auto":
        return Automatic(rank, bayes)
    estimators: list[Estimator] = [rank, LikelihoodEstimator(floor), bayes]
    return estimators[METHODS.index(method)]


def refit(fit: Fit, table: Table) -> Fit:
    """Fit another table by the choice of method that made `fit`."""
    return fit.estimator.fit(table, fit.resources)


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
