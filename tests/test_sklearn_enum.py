import numpy as np
import polars as pl

from sgcjax.sklearn import CopulaClassifier


def test_the_classifier_keeps_the_order_of_a_polars_enum():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 1))
    order = ["young", "adult", "old"]
    y = np.array(order)[np.digitize(x[:, 0] + 0.3 * rng.normal(size=200), [-0.5, 0.5])]
    classifier = CopulaClassifier(method="rank").fit(x, pl.Series(y, dtype=pl.Enum(order)))
    assert classifier.model_.correlation.iloc[0, 1] > 0.9
    assert classifier.predict([[-1.5], [0.0], [1.5]]).tolist() == order
