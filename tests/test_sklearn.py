import numpy as np
import pandas as pd
import pytest
from mixed_rows import TYPES, fitted, gappy
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import sgcjax
from sgcjax import sklearn as wrappers
from sgcjax.demo import cohort


# The checks use tiny, degenerate tables, of which the library rightly warns.
@pytest.mark.filterwarnings("ignore::sgcjax.SGCWarning")
@pytest.mark.parametrize("name", wrappers.__all__)
def test_estimator_checks(name):
    estimator = getattr(wrappers, name)()
    estimator_checks.check_estimator(estimator, on_skip=None)
    estimator_checks.check_dataframe_column_names_consistency(name, estimator)
    if hasattr(estimator, "transform"):
        estimator_checks.check_transformer_get_feature_names_out_pandas(name, estimator)


def test_the_wrappers_give_the_models_results():
    table, model = gappy(), fitted()
    imputed = (
        wrappers.CopulaImputer(TYPES, method=model.method)
        .set_output(transform="pandas")
        .fit_transform(table)
    )
    pd.testing.assert_frame_equal(imputed, model.impute(table))
    latent = wrappers.LatentTransformer(list(TYPES.values()), method=model.method).fit_transform(
        table.to_numpy()
    )
    np.testing.assert_allclose(latent, model.latent(table))
    pca = wrappers.LatentPCA(2, types=TYPES, method=model.method).fit(table)
    np.testing.assert_allclose(pca.transform(table), latent @ pca.components_.T, atol=1e-12)

    table = table.dropna(subset="truncated")
    features, y = table.drop(columns="truncated").rename(columns={"x": "y"}), table["truncated"]
    expected = sgcjax.fit(table).predict(table, "truncated")
    np.testing.assert_array_equal(
        wrappers.CopulaRegressor().fit(features, y).predict(features), expected
    )


@pytest.mark.parametrize(
    "steps",
    [
        [wrappers.LatentTransformer(), LogisticRegression()],
        [wrappers.LatentPCA(3), LogisticRegression()],
        [wrappers.CopulaImputer(), wrappers.CopulaClassifier()],
    ],
)
def test_pipelines_cross_validate_on_text_and_gaps(steps):
    table = cohort(1000)
    scores = cross_val_score(
        make_pipeline(*steps), table.drop(columns="died"), table["died"], cv=2, scoring="roc_auc"
    )
    assert scores.min() > 0.7


def test_ordered_classes_share_a_model_and_keep_their_labels():
    table = gappy().dropna(subset="ordinal")
    features, codes = table.drop(columns="ordinal"), table["ordinal"].astype(int)
    y = pd.Series(pd.Categorical.from_codes(codes, ["c", "a", "d", "b"], ordered=True))
    by_label = wrappers.CopulaClassifier().fit(features, y)
    by_code = wrappers.CopulaClassifier(ordered=True).fit(features, codes)
    assert by_label.model_.types["y"] == "ordinal"
    assert list(by_label.classes_) == ["a", "b", "c", "d"]
    np.testing.assert_allclose(
        by_label.predict_proba(features), by_code.predict_proba(features)[:, [1, 3, 0, 2]]
    )


def test_columns_left_out_keep_their_place_and_get_filled():
    table = gappy(200).assign(constant=[7, np.nan, -9, 7] * 50, empty=np.nan)
    with pytest.warns(sgcjax.SGCWarning, match="constant or empty"):
        filled = wrappers.CopulaImputer(missing=[-9]).fit_transform(table)
    np.testing.assert_array_equal(filled[:, -2:], [[7, 0]] * 200)


def with_site():
    return (
        gappy()
        .dropna(subset="x")[["x", "ordinal"]]
        .assign(
            site=lambda rows: np.resize(["north", "south", "east", "south", "south"], len(rows))
        )
    )


def test_an_array_with_text_is_read_as_its_dataframe_is():
    features, y = with_site().drop(columns="x"), with_site()["x"]
    expected = wrappers.CopulaRegressor().fit(features, y).predict(features)
    regressor = wrappers.CopulaRegressor().fit(features.to_numpy(), y)
    np.testing.assert_allclose(regressor.predict(features.to_numpy().tolist()), expected)
    with pytest.raises(sgcjax.InputError, match="y must be numbers"):
        regressor.fit(features, features["site"])


@pytest.mark.parametrize("dtype", [object, "category"])
def test_the_imputer_fills_a_nominal_column_that_the_model_leaves_out(dtype):
    rows = with_site().astype({"site": dtype})
    rows.iloc[::4, -1] = None
    with pytest.warns(sgcjax.SGCWarning, match="Left out of the model|commonest value") as caught:
        filled = wrappers.CopulaImputer(covariates=None).fit_transform(rows)
    assert "commonest value" in str(caught[-1].message)
    assert filled.notna().all(axis=None)
    assert filled["site"].tolist() == rows["site"].fillna("south").tolist()
    assert (filled["site"].dtype == "category") == (dtype == "category")
