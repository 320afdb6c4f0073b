"""The constants of the posterior fit's prior. docs/reference/method.md gives its formula."""

import numpy as np

from sgcjax.core.gibbs.state import Prior
from sgcjax.core.probit import PRIOR_SD

# The target T counts as at least this many rows, or as one for each column if that is more.
_LEAST_ROWS = 40
# Fewer columns than this have less noise to remove, so their prior is weaker.
_MANY_COLUMNS = 20
# It counts as up to this many times more, where the data show that T alone describes them well.
_MOST_STRENGTHENING = 6
# Left to the data, the prior would be so strong that intervals missed large coefficients. The
# evidence for its strength grows with the number of pairs, and so must the lean against it.
_LEAN_PER_PAIR = 0.074
# Every pair has the first odds of an edge. Each column spreads the second over the columns with
# which it is strongly correlated. With higher odds, edges would fit noise and inflate R². With a
# lower second, strong correlations would be shrunk.
_EVEN_ODDS, _STRONG_ODDS = 0.001, 0.5
# A correlation's claim on the second is this power of it, so that a weak one has almost none.
_POWER = 6
# A column holds back the claim of a correlation this many standard errors from zero. So its one
# clear correlation gets high odds even if it is modest, and the largest of its noise does not.
_CLEAR_ERRORS = 3.5
# A component gets a factor if its eigenvalue is this much above the largest that noise would give.
# The factor of a weaker one would wander from one group of columns to another, and mix slowly.
_FACTOR_MARGIN = 2.5
# But every component above the noise gets one if the last is this many times the next, as with
# a questionnaire's scales. Groups of fewer columns than this are better described by edges.
_CLEAR_DROP, _LEAST_COLUMNS_PER_FACTOR = 1.5, 4
# A column's odds of an edge to a factor are this times the fourth power of its communality, up to
# a limit. They pass 1 at a communality of 0.3. With lower odds, a small study loses its factor.
_FACTOR_ODDS, _MOST_FACTOR_ODDS = 120, 5
# But if the communalities' coefficient of variation is below this, the columns are like the items
# of a questionnaire. They then all have these odds, however weak its scales are.
_ITEMS_VARIATION, _ITEM_ODDS = 0.5, 20


def common_factors(estimate: np.ndarray, n_rows: int) -> np.ndarray:
    """Columns × factors: the loadings of those principal components that get a factor."""
    eigenvalues, components = (each[..., ::-1] for each in np.linalg.eigh(estimate))
    noise = (1 + np.sqrt(len(estimate) / n_rows)) ** 2
    count = np.sum(eigenvalues > noise)
    are_few = 0 < count <= len(estimate) / _LEAST_COLUMNS_PER_FACTOR
    if not (are_few and eigenvalues[count - 1] > _CLEAR_DROP * eigenvalues[count]):
        count = np.sum(eigenvalues > noise + _FACTOR_MARGIN)
    return components[:, :count] * np.sqrt(eigenvalues[:count])


def sparse_prior(
    estimate: np.ndarray, errors: np.ndarray, loadings: np.ndarray, n_terms: int, ridge: float
) -> Prior:
    """The prior for columns with this rough `estimate` of their correlations.

    `errors` has the standard errors that those would have if the columns were independent. The
    prior's `odds` have a further row and column for each common factor in `loadings`.
    """
    size = len(estimate)
    least_rows = max(_LEAST_ROWS, size) * min(1.0, size / _MANY_COLUMNS) ** 2
    claims = (estimate - np.eye(size)) ** _POWER
    totals = claims.sum(axis=1) + np.minimum(_CLEAR_ERRORS * errors, 1) ** _POWER
    odds = _EVEN_ODDS + _STRONG_ODDS * claims / (totals + totals.T)
    odds = np.pad(odds, (0, loadings.shape[1]), constant_values=1)
    odds[size:, :size] = _factor_odds(np.sum(loadings**2, axis=1))
    odds[:size, size:] = odds[size:, :size].T
    return Prior(
        least_rows=np.array(least_rows),
        most_rows=np.array(_MOST_STRENGTHENING * least_rows),
        lean=np.array(_LEAN_PER_PAIR * size * (size - 1) / 2),
        odds=odds,
        coefficient_precision=np.append(0, np.full(n_terms, PRIOR_SD**-2)),
        ridge=np.array(ridge),
    )


def _factor_odds(communalities: np.ndarray) -> np.ndarray:
    """Each column's odds of an edge to any one factor."""
    if communalities.std() < _ITEMS_VARIATION * communalities.mean():
        return np.full(len(communalities), _ITEM_ODDS)
    return np.minimum(_FACTOR_ODDS * communalities**4, _MOST_FACTOR_ODDS)


def nearly_flat(prior: Prior) -> Prior:
    """The same prior, but counting as a single row."""
    return prior._replace(least_rows=np.array(1.0), most_rows=np.array(1.0))
