"""The estimators that a user can choose by name."""

from collections.abc import Callable
from numbers import Real

from sgcjax._errors import InputError
from sgcjax.estimators.fit import Estimator
from sgcjax.estimators.likelihood import LikelihoodEstimator
from sgcjax.estimators.rank import RankEstimator

_METHODS: dict[str, Callable[[float], Estimator]] = {
    RankEstimator.name: RankEstimator,
    LikelihoodEstimator.name: LikelihoodEstimator,
}


def choose_estimator(method: str, eigenvalue_floor: float) -> Estimator:
    """The estimator for these arguments of `fit`."""
    if not isinstance(method, str) or method not in _METHODS:
        raise InputError(f"method={method!r} is unknown. Use {' or '.join(map(repr, _METHODS))}.")
    if not (isinstance(eigenvalue_floor, Real) and 1e-12 <= eigenvalue_floor < 1):
        raise InputError(f"eigenvalue_floor={eigenvalue_floor!r} is not between 1e-12 and 1.")
    return _METHODS[method](float(eigenvalue_floor))
