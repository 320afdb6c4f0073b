import numpy as np
import pandas as pd
import pytest

from sgcjax._errors import InputError
from sgcjax.data.column import MISSING
from sgcjax.data.encode import encode

SURVEY = pd.DataFrame(
    {
        "x": [0, 1, 1, 0, 1, 0, 5, 5],
        "y": [0.3, 0.1, 0.7, 0.2, 0.9, 0.4, 0.5, 0.6],
        "w": [10, 20, 30, 20, 10, 30, 0, 0],
        "s": list("bbbbaaaa"),
        "c": [1, 1, 2, 2, 1, 1, 2, 2],
    }
)
DESIGN = {"weights": "w", "strata": "s", "clusters": "c"}


def test_clusters_nest_and_zero_weights_stay_in_the_design():
    table = encode(SURVEY, **DESIGN)
    x = table.columns[0]
    assert (table.names, table.n_rows, table.design.df) == (["x", "y"], 8, 2)
    assert table.design.clusters.tolist() == [2, 2, 3, 3, 0, 0, 1, 1]
    assert (x.kind, x.values.tolist()) == ("binary", [0, 1])
    assert x.codes.tolist() == [0, 1, 1, 0, 1, 0, MISSING, MISSING]
    np.testing.assert_allclose(table.weights, SURVEY["w"] / 20)
    np.testing.assert_allclose(x.counts, [3, 3])


def test_arrays_serve_as_well_as_names():
    named = encode(SURVEY, **DESIGN).design
    arrays = {"weights": SURVEY["w"] * 1e306, "strata": list(SURVEY["s"]), "clusters": SURVEY["c"]}
    given = encode(SURVEY[["x", "y"]], **arrays).design
    for part in DESIGN:
        np.testing.assert_allclose(getattr(given, part), getattr(named, part))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"w": [1, -1] * 4}, {}, "column 'w' are negative in 4 of 8 rows.*weight of 0"),
        ({"w": [1, None] * 4}, {}, "column 'w' are missing"),
        ({"w": [1, np.inf] * 4}, {}, "column 'w' are infinite"),
        ({"w": [1, "heavy"] * 4}, {}, "column 'w' are not numbers.*'heavy'"),
        ({"w": 0}, {}, "all 0"),
        ({"w": [1, 1] + [0] * 6}, {}, "3 rows of positive weight"),
        ({"s": ["a", None] * 4}, {}, "strata in column 's' are missing"),
        ({"c": ["1", "NA"] * 4}, {}, "clusters in column 'c' are missing"),
        ({"c": [1, 1, 1, 1, 1, 1, 2, 2]}, {}, "one cluster in stratum 'b'.*Merge"),
        ({"c": 1}, {"strata": None}, "every row in one cluster"),
        ({}, {"weights": "W"}, "Unknown name in weights"),
        ({}, {"weights": [1, 2]}, "each of the 8 rows"),
        ({}, {"weights": SURVEY["w"][::-1]}, "index differs"),
        ({}, {"columns": ["x", "y", "w"]}, "'w' is part of the sampling design"),
    ],
)
def test_bad_designs_are_named(changes, options, message):
    with pytest.raises(InputError, match=message):
        encode(SURVEY.assign(**changes), **DESIGN | options)


def test_a_design_column_given_as_a_series_is_not_modelled():
    table = pd.DataFrame(np.random.default_rng(0).random((30, 3)), columns=["a", "b", "w"])
    encoded = encode(table, weights=table["w"])
    assert (encoded.names, encoded.design.sources) == (["a", "b"], {"weights": "w"})
