"""scikit-learn estimators: thin wrappers over `sgcjax.fit`, whose model is their `model_`."""

import warnings
from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, SGCWarning
from sgcjax._extras import require
from sgcjax.data import limits, options
from sgcjax.data.frames import as_frame
from sgcjax.data.values import is_gap
from sgcjax.model import Model, fit

require("sklearn", "sklearn", "sgcjax.sklearn")

from sklearn import base  # noqa: E402
from sklearn.utils import multiclass, validation  # noqa: E402

__all__ = [
    "CopulaClassifier",
    "CopulaImputer",
    "CopulaRegressor",
    "LatentPCA",
    "LatentTransformer",
]


class _Copula(base.BaseEstimator):
    """`types`, `method`, `levels` and `missing` are those of `sgcjax.fit`, for the columns of X."""

    def __init__(
        self,
        types: Any = None,
        *,
        method: str = "likelihood",
        levels: Any = None,
        missing: Any = None,
    ) -> None:
        self.types = types
        self.method = method
        self.levels = levels
        self.missing = missing

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _training_rows(self, X: Any) -> pd.DataFrame:
        # A supervised model has its target as a second column.
        columns = limits.MIN_COLUMNS - self.__sklearn_tags__().target_tags.required
        frame = self._validated(
            X, reset=True, ensure_min_samples=limits.MIN_ROWS, ensure_min_features=columns
        )
        self._columns = frame.columns
        return frame

    def _rows(self, X: Any) -> pd.DataFrame:
        validation.check_is_fitted(self)
        # scikit-learn matches columns by position, and checks their names where it can.
        return self._validated(X, reset=False).set_axis(self._columns, axis=1)

    def _validated(self, X: Any, *, reset: bool, **least: int) -> pd.DataFrame:
        # Converting a table to an array would lose its labels and the order of its categories.
        checks = {"skip_check_array": hasattr(X, "columns"), "ensure_all_finite": "allow-nan"}
        return as_frame(validation.validate_data(self, X, reset=reset, **checks, **least))

    def _model(self, frame: pd.DataFrame, y: Any = None, kind: str | None = None) -> Model:
        """The model of `frame`, and of `y` as the column `_target` if it is given."""
        names = list(frame.columns)
        types = options.declared_types(frame, names, self.types)
        # Codes for missing are those of X, and never apply to y.
        missing = options.declared_missing(frame, names, self.missing)
        if y is not None:
            self._target = "y"
            while self._target in names:
                self._target += "_"
            flat = pd.Index([*names, self._target], tupleize_cols=False)
            frame = frame.set_axis(flat[:-1], axis=1).assign(**{self._target: y})
            types |= {} if kind is None else {self._target: kind}
        return fit(frame, types, method=self.method, levels=self.levels, missing=missing)


class CopulaImputer(base.OneToOneFeatureMixin, base.TransformerMixin, _Copula):
    """Fills each gap with its median given the rest of its row, as `model.impute` does.

    The result is an array, or a DataFrame if a column is not numeric. A column that was constant
    in the fit is filled with its value, and one that was empty with 0.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        frame = self._training_rows(X)
        self.model_ = self._model(frame)
        self._codes = options.declared_missing(frame, list(frame.columns), self.missing)
        self._constants = {}
        for name in frame.columns.difference(self.model_.types.index, sort=False):
            self._constants[name] = next(iter(frame[name][~self._gaps(frame, name)]), 0)
        return self

    def transform(self, X: Any) -> Any:
        frame = self._rows(X).copy(deep=False)
        for name, constant in self._constants.items():
            cells = frame[name].astype(object)
            frame[name] = cells.mask(self._gaps(frame, name), constant).infer_objects()
        frame = self.model_.impute(frame)
        numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
        return frame.to_numpy(float) if numeric else frame

    def _gaps(self, frame: pd.DataFrame, name: Hashable) -> np.ndarray:
        return is_gap(frame[name], self._codes.get(name, ()))


class LatentTransformer(base.OneToOneFeatureMixin, base.TransformerMixin, _Copula):
    """Each row's latent values, as `model.latent` gives them; 0 for a constant or empty column."""

    def fit(self, X: Any, y: Any = None) -> Self:
        self.model_ = self._model(self._training_rows(X))
        return self

    def transform(self, X: Any) -> np.ndarray:
        rows = self._rows(X)
        return self.model_.latent(rows).reindex(columns=self._columns, fill_value=0.0).to_numpy()


class LatentPCA(base.ClassNamePrefixFeaturesOutMixin, base.TransformerMixin, _Copula):
    """Scores on the principal components of the latent correlations, as `model.pca` gives them.

    `n_components` is a count, a share of the variance, or None for all. The fitted attributes are
    `pca_`, and `components_`, `explained_variance_`, `explained_variance_ratio_` and
    `n_components_` as in scikit-learn's PCA.
    """

    def __init__(
        self,
        n_components: float | None = None,
        *,
        types: Any = None,
        method: str = "likelihood",
        levels: Any = None,
        missing: Any = None,
    ) -> None:
        super().__init__(types, method=method, levels=levels, missing=missing)
        self.n_components = n_components

    def fit(self, X: Any, y: Any = None) -> Self:
        self.model_ = self._model(self._training_rows(X))
        with warnings.catch_warnings():
            # These concern inference, which scores do not use. They stay in `pca_.notes`.
            warnings.simplefilter("ignore", SGCWarning)
            self.pca_ = self.model_.pca(n_components=self.n_components)
        self.components_ = self.pca_.loadings.reindex(self._columns, fill_value=0.0).to_numpy().T
        self.explained_variance_ = self.pca_.eigenvalues.to_numpy()
        self.explained_variance_ratio_ = self.pca_.explained_share.to_numpy()
        self.n_components_ = self._n_features_out = len(self.components_)
        return self

    def transform(self, X: Any) -> np.ndarray:
        rows = self._rows(X)
        return self.pca_.scores(rows).to_numpy()


class CopulaRegressor(base.RegressorMixin, _Copula):
    """Predicts the conditional median of y, as `model.predict` does.

    `target_type` is the type of y, which is inferred by default.
    """

    def __init__(
        self,
        types: Any = None,
        *,
        target_type: str | None = None,
        method: str = "likelihood",
        levels: Any = None,
        missing: Any = None,
    ) -> None:
        super().__init__(types, method=method, levels=levels, missing=missing)
        self.target_type = target_type

    def fit(self, X: Any, y: Any) -> Self:
        frame = self._training_rows(X)
        target = _checked_target(frame, y, float)
        if np.ptp(target) == 0:
            raise InputError("y is constant, so there is nothing to predict.")
        self.model_ = self._model(frame, target, self.target_type)
        return self

    def predict(self, X: Any) -> np.ndarray:
        rows = self._rows(X)
        return self.model_.predict(rows, self._target).to_numpy(float)


class CopulaClassifier(base.ClassifierMixin, _Copula):
    """Predicts the most probable class, from the probabilities of `model.predict_proba`.

    Two classes share one model, `model_`. So do more if they have an order: with `ordered=True`
    their sorted one, or that of y if it is an ordered categorical. Otherwise each class is modelled
    against the rest, in `models_`.
    """

    def __init__(
        self,
        types: Any = None,
        *,
        ordered: bool = False,
        method: str = "likelihood",
        levels: Any = None,
        missing: Any = None,
    ) -> None:
        super().__init__(types, method=method, levels=levels, missing=missing)
        self.ordered = ordered

    def fit(self, X: Any, y: Any) -> Self:
        frame = self._training_rows(X)
        target = _checked_target(frame, y, None)
        multiclass.check_classification_targets(target)
        self.classes_, codes = np.unique(target, return_inverse=True)
        count = len(self.classes_)
        if count < 2:
            raise InputError("y has only one class, so there is nothing to predict.")
        # A Polars Enum has an order too, which converting it keeps.
        dtype: Any = getattr(y, "dtype", None)
        if type(dtype).__name__ == "Enum":
            dtype = as_frame(y.to_frame()).dtypes.iloc[0]
        own_order = getattr(dtype, "ordered", False)
        self._levels = np.arange(count)
        if own_order:
            self._levels = dtype.categories.get_indexer(self.classes_).argsort().argsort()
        if count == 2 or self.ordered or own_order:
            kind = "binary" if count == 2 else "ordinal"
            self.models_ = [self._model(frame, self._levels[codes], kind)]
        else:
            self.models_ = [self._model(frame, codes == k, "binary") for k in range(count)]
        return self

    @property
    def model_(self) -> Model:
        if len(self.models_) > 1:
            raise AttributeError("Unordered classes have a model each, in models_.")
        return self.models_[0]

    def predict_proba(self, X: Any) -> np.ndarray:
        rows = self._rows(X)
        shares = [model.predict_proba(rows, self._target).to_numpy() for model in self.models_]
        if len(shares) == 1:
            return shares[0][:, self._levels]
        against = np.column_stack([share[:, 1] for share in shares]) + np.finfo(float).tiny
        return against / against.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


def _checked_target(frame: pd.DataFrame, y: Any, dtype: type | None) -> np.ndarray:
    if y is None:
        raise InputError("This estimator requires y to be passed, but the target y is None.")
    target = validation.check_array(y, ensure_2d=False, dtype=dtype, input_name="y")
    validation.check_consistent_length(frame, target)
    return validation.column_or_1d(target, warn=True)
