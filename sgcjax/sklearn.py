"""scikit-learn estimators: thin wrappers over `sgcjax.fit`, whose model is their `model_`."""

import warnings
from collections.abc import Hashable
from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd

from sgcjax._errors import InputError, SGCWarning, warn
from sgcjax._extras import require
from sgcjax._messages import listing, note
from sgcjax.data import defaults, limits, options
from sgcjax.data.frames import as_frame
from sgcjax.data.values import UNSEEN, distinct, is_gap, match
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
    """The options are those of `sgcjax.fit`, for the columns of X."""

    def __init__(
        self,
        types: Any = None,
        *,
        method: str = defaults.METHOD,
        levels: Any = None,
        missing: Any = None,
        covariates: Any = defaults.COVARIATES,
        prior_rows: float = defaults.PRIOR_ROWS,
    ) -> None:
        self.types = types
        self.method = method
        self.levels = levels
        self.missing = missing
        self.covariates = covariates
        self.prior_rows = prior_rows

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

    def _known_levels(self, rows: pd.DataFrame, model: Model) -> pd.DataFrame:
        """`rows` with a gap for each category that the fit never saw, as happens in folds."""
        rows = rows.copy(deep=False)
        for name in (name for name, kind in model.covariates.items() if kind == "categorical"):
            found, codes = distinct(rows[name])
            unseen = match(found, model.levels[name], self._codes.get(name, ())) == UNSEEN
            if unseen.any():
                text = f"The fit never saw {listing(found[unseen], 6)} in {listing([name])}. "
                warn(note("unseen_levels", text + "Such a cell is treated as missing.", [name]))
                rows[name] = rows[name].mask(np.append(unseen, False)[codes])
        return rows

    def _validated(self, X: Any, *, reset: bool, **least: int) -> pd.DataFrame:
        X = _with_text(X)
        # Converting a table to an array would lose its labels and the order of its categories.
        checks = {"skip_check_array": hasattr(X, "columns"), "ensure_all_finite": "allow-nan"}
        return as_frame(validation.validate_data(self, X, reset=reset, **checks, **least))

    def _model(self, frame: pd.DataFrame, y: Any = None, kind: str | None = None) -> Model:
        """The model of `frame`, and of `y` as the column `_target` if it is given."""
        names = list(frame.columns)
        types: dict[Hashable, str | None] = {**options.declared_types(frame, names, self.types)}
        if options.is_mapping(self.types):
            types = dict.fromkeys(self.types.keys()) | types
        # Codes for missing are those of X, and never apply to y.
        self._codes = options.declared_missing(frame, names, self.missing)
        if y is not None:
            self._target = "y"
            while self._target in names:
                self._target += "_"
            flat = pd.Index([*names, self._target], tupleize_cols=False)
            frame = frame.set_axis(flat[:-1], axis=1).assign(**{self._target: y})
            types[self._target] = kind
        return fit(
            frame,
            types,
            method=self.method,
            covariates=self.covariates,
            prior_rows=self.prior_rows,
            levels=self.levels,
            missing=self._codes,
        )


class CopulaImputer(base.OneToOneFeatureMixin, base.TransformerMixin, _Copula):
    """Fills each gap with its median given the rest of its row, as `model.impute` does.

    The result is an array, or a DataFrame if a column is not numeric. A column that was constant
    in the fit is filled with its value, and one that was empty with 0. Any other that the model
    leaves out is filled with its commonest value.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        frame = self._training_rows(X)
        self.model_ = self._model(frame)
        self._constants, self._omitted = {}, []
        for name in frame.columns.difference(
            [*self.model_.types.index, *self.model_.covariates], sort=False
        ):
            found, codes = distinct(frame[name][~self._gaps(frame, name)])
            self._constants[name] = found[np.bincount(codes).argmax()] if len(found) else 0
            self._omitted += [name] * (len(found) > 1)
        return self

    def transform(self, X: Any) -> Any:
        frame = self._rows(X).copy(deep=False)
        if crude := [name for name in self._omitted if self._gaps(frame, name).any()]:
            text = (
                f"Each gap in {listing(crude)} was filled with that column's commonest value, "
                "whatever the rest of its row, because the column is left out of the model."
            )
            warn(note("commonest_value", text, crude))
        for name, constant in self._constants.items():
            cells, gaps = frame[name], self._gaps(frame, name)
            if name in self._omitted and not gaps.any():
                continue
            if name in self._omitted and constant in getattr(cells.dtype, "categories", ()):
                frame[name] = cells.mask(gaps, constant)
            else:
                frame[name] = cells.astype(object).mask(gaps, constant).infer_objects()
        given, frame = frame, self.model_.impute(self._known_levels(frame, self.model_))
        for name in self.model_.covariates:
            frame[name] = frame[name].where(self._gaps(given, name), given[name])
        numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
        return frame.to_numpy(float) if numeric else frame

    def _gaps(self, frame: pd.DataFrame, name: Hashable) -> np.ndarray:
        return is_gap(frame[name], self._codes.get(name, ()))


class LatentTransformer(base.TransformerMixin, _Copula):
    """Each row's latent values, as `model.latent` gives them; 0 for a column that is left out.

    A covariate has no latent value. A numeric one passes through, and a categorical one becomes an
    indicator for each level but the first. Their gaps are filled.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        self.model_ = self._model(self._training_rows(X))
        return self

    def transform(self, X: Any) -> np.ndarray:
        rows = self._rows(X)
        rows = self._known_levels(rows, self.model_)
        latent = self.model_.latent(rows).reindex(columns=self._columns, fill_value=0.0)
        filled = self.model_.impute(rows) if self.model_.covariates else rows
        blocks = []
        for name in self._columns:
            if levels := self._indicated(name):
                found, codes = distinct(filled[name])
                blocks.append(match(found, levels)[codes, None] == np.arange(1, len(levels)))
            else:
                blocks.append(
                    (filled if name in self.model_.covariates else latent)[name].to_numpy(float)
                )
        return np.column_stack(blocks)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        given = base.OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        by_column = (
            [f"{shown}[{level}]" for level in self._indicated(name)[1:]] or [shown]
            for shown, name in zip(given, self._columns, strict=True)
        )
        return np.array([name for own in by_column for name in own], object)

    def _indicated(self, name: Hashable) -> list[Hashable]:
        return self.model_.levels[name] if self.model_.covariates.get(name) == "categorical" else []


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
        method: str = defaults.METHOD,
        levels: Any = None,
        missing: Any = None,
        covariates: Any = defaults.COVARIATES,
        prior_rows: float = defaults.PRIOR_ROWS,
    ) -> None:
        super().__init__(
            types,
            method=method,
            levels=levels,
            missing=missing,
            covariates=covariates,
            prior_rows=prior_rows,
        )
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
        return self.pca_.scores(self._known_levels(rows, self.model_)).to_numpy()


class CopulaRegressor(base.RegressorMixin, _Copula):
    """Predicts the conditional median of y, as `model.predict` does.

    `target_type` is the type of y, which is inferred by default.
    """

    def __init__(
        self,
        types: Any = None,
        *,
        target_type: str | None = None,
        method: str = defaults.METHOD,
        levels: Any = None,
        missing: Any = None,
        covariates: Any = defaults.COVARIATES,
        prior_rows: float = defaults.PRIOR_ROWS,
    ) -> None:
        super().__init__(
            types,
            method=method,
            levels=levels,
            missing=missing,
            covariates=covariates,
            prior_rows=prior_rows,
        )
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
        return self.model_.predict(self._known_levels(rows, self.model_), self._target).to_numpy(
            float
        )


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
        method: str = defaults.METHOD,
        levels: Any = None,
        missing: Any = None,
        covariates: Any = defaults.COVARIATES,
        prior_rows: float = defaults.PRIOR_ROWS,
    ) -> None:
        super().__init__(
            types,
            method=method,
            levels=levels,
            missing=missing,
            covariates=covariates,
            prior_rows=prior_rows,
        )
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
        shares = [
            model.predict_proba(self._known_levels(rows, model), self._target).to_numpy()
            for model in self.models_
        ]
        if len(shares) == 1:
            return shares[0][:, self._levels]
        against = np.column_stack([share[:, 1] for share in shares]) + np.finfo(float).tiny
        return against / against.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


def _with_text(X: Any) -> Any:
    """An array or a list of rows as a DataFrame if it holds text, and anything else as it is."""
    if not (isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.dtype.kind in "OU")):
        return X
    cells = np.asarray(X, dtype=object)
    if cells.ndim != 2 or not any(isinstance(cell, str) for cell in cells.flat):
        return X
    frame = pd.DataFrame(cells)
    for name in frame.columns:
        with suppress(TypeError, ValueError):
            frame[name] = frame[name].astype(float)
    return frame


def _checked_target(frame: pd.DataFrame, y: Any, dtype: type | None) -> np.ndarray:
    if y is None:
        raise InputError("This estimator requires y to be passed, but the target y is None.")
    if dtype is float and np.asarray(y).dtype.kind in "OU":
        try:
            np.asarray(y).astype(float)
        except ValueError:
            raise InputError("y must be numbers. For labels, use CopulaClassifier.") from None
    target = validation.check_array(y, ensure_2d=False, dtype=dtype, input_name="y")
    validation.check_consistent_length(frame, target)
    return validation.column_or_1d(target, warn=True)
