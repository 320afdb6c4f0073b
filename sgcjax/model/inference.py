"""A model's analyses that come with standard errors."""

from collections.abc import Callable
from typing import Any, Self

import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax.analysis import correlations
from sgcjax.analysis.bootstrap import Bootstrap, bootstrap
from sgcjax.analysis.component_regression import ComponentRegression
from sgcjax.analysis.components import Components
from sgcjax.analysis.custom import Custom, custom
from sgcjax.analysis.marginal import marginal
from sgcjax.analysis.penalized import penalized
from sgcjax.analysis.regression import Regression
from sgcjax.analysis.results import Coefficients
from sgcjax.analysis.roles import choose_columns
from sgcjax.model.base import Base


class Inference(Base):
    """Wherever it appears, `variance` is "full", or "paper" to treat the cutoffs as known."""

    def correlation_se(self, variance: str = "full") -> pd.DataFrame:
        """Standard errors of `pairwise_correlation`; NaN for a flagged pair."""
        return self.correlation_tests(variance=variance).se

    def correlation_tests(
        self, columns: Any = None, *, variance: str = "full"
    ) -> correlations.Correlations:
        """The pairwise correlations with intervals and p-values. `tidy()` has a row a pair."""
        return correlations.correlation_tests(self._estimate, columns, variance)

    def correlation_cov(
        self, pairs: Any = None, *, variance: str = "full", route: str = "direct"
    ) -> pd.DataFrame:
        """The joint covariance of the correlations of `pairs`, such as `[("a", "b"), ("a", "c")]`.

        This is the paper's V_Σ / n. `route="matrix_log"` reaches it the paper's way, as a check.
        """
        return correlations.correlation_cov(self._estimate, pairs, variance, route)

    def partial_correlation(
        self, columns: Any = None, *, variance: str = "full"
    ) -> correlations.Correlations:
        """The latent correlation of each two of `columns`, given the rest of them."""
        return correlations.partial_correlation(self._estimate, columns, variance)

    def regress(
        self,
        outcome: Any,
        predictors: Any = None,
        variance: str = "full",
        *,
        penalty: str | None = None,
        strength: float | None = None,
        route: str = "direct",
    ) -> Any:
        """Regress one outcome, or a list of them, on the latent scale.

        Args:
            predictors: all the other columns by default. No other column affects the result.
            penalty: "ridge" or "lasso", which give coefficients without standard errors.
            strength: the penalty's weight; chosen from the data by default.
            route: "matrix_log" reaches the same covariance the paper's way, as a check.
        """
        if penalty is not None:
            return penalized(self._estimate, outcome, predictors, penalty, strength)
        if strength is not None:
            raise InputError("strength needs a penalty. Add penalty='ridge' or penalty='lasso'.")
        return Regression(self._estimate, outcome, predictors, variance, route)

    def marginal(
        self, outcome: Any, predictors: Any = None, adjust: Any = (), *, variance: str = "full"
    ) -> Coefficients:
        """One regression for each predictor, each also holding the `adjust` columns fixed."""
        return marginal(self._estimate, outcome, predictors, adjust, variance)

    def pca(
        self, columns: Any = None, n_components: float | None = None, *, variance: str = "full"
    ) -> Components:
        """Principal components: all, a count of them, or enough for a share such as 0.8."""
        places = choose_columns(self._estimate, columns)
        return Components(self._estimate, places, n_components, variance)

    def pcr(
        self,
        outcome: Any,
        predictors: Any = None,
        n_components: float | None = None,
        *,
        variance: str = "full",
    ) -> ComponentRegression:
        """Regress on the predictors' leading components: a count, a share, or by default up to 5.

        `variance="paper"` also treats the loadings and eigenvalues as known.
        """
        return ComponentRegression(self._estimate, outcome, predictors, n_components, variance)

    def delta(
        self, statistic: Callable[[Array], Any], columns: Any = None, *, variance: str = "full"
    ) -> Custom:
        """Any JAX function of the correlation matrix of `columns`, with its standard errors.

        The function returns a number, an array, or a dict of numbers.
        """
        return custom(self._estimate, statistic, columns, variance)

    def bootstrap(
        self, statistic: Callable[[Self], Any], replicates: int = 200, *, seed: int = 0
    ) -> Bootstrap:
        """Refit to resampled rows, or a survey's clusters, and collect `statistic(model)`.

        The function returns numbers or a result, as in `lambda m: m.regress("y")`.
        """
        if not callable(statistic):
            raise InputError('statistic must be a function, such as lambda m: m.regress("y").')
        return bootstrap(self._estimate, lambda fit: statistic(type(self)(fit)), replicates, seed)
