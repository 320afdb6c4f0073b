from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

from sgcjax import fit, simulate
from sgcjax._errors import InputError
from sgcjax.data.column import KINDS
from sgcjax.data.encode import encode

CORRELATION = 0.6 + 0.4 * np.eye(6)
CUTOFFS = [None, 0.3, [-1, 0, 0.5], -0.5, 1.0, [-0.7, 0.9]]


def test_every_type_has_its_cutoffs():
    frame = simulate(CORRELATION, KINDS, CUTOFFS, 40_000)
    for column, kind, cutoffs in zip(encode(frame).columns, KINDS, CUTOFFS, strict=True):
        expected = [] if cutoffs is None else list(map(NormalDist().cdf, np.atleast_1d(cutoffs)))
        assert column.kind == kind
        np.testing.assert_allclose(column.shares, expected, atol=0.01)
    assert frame[1].min() == 0
    assert sorted(set(frame[2])) == [0, 1, 2, 3]


def test_latent_values_have_the_correlation():
    truth = np.array([[1, 0.7, -0.4], [0.7, 1, 0], [-0.4, 0, 1]])
    frame = simulate(truth, ["continuous"] * 3, None, 40_000)
    np.testing.assert_allclose(frame.cov(), truth, atol=0.02)
    copies = simulate(np.ones((2, 2)), ["continuous"] * 2, {}, 10)
    np.testing.assert_allclose(copies[0], copies[1], atol=1e-7)


def test_mappings_are_matched_by_name_and_the_seed_decides():
    names = list("abcdef")
    labelled = pd.DataFrame(CORRELATION, names, names)
    types = pd.Series(KINDS, names)[::-1]
    cutoffs = dict(zip(names[1:], CUTOFFS[1:], strict=True))
    expected = simulate(CORRELATION, KINDS, CUTOFFS, 20, seed=3).set_axis(names, axis=1)
    assert simulate(labelled, types, cutoffs, 20, seed=3).equals(expected)
    assert not simulate(labelled, types, cutoffs, 20, seed=4).equals(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"correlation": np.ones((2, 3))}, "square"),
        ({"correlation": [[1, 0.5], [0.2, 1]]}, "symmetric"),
        ({"correlation": 2 * np.eye(2)}, "1 on its diagonal"),
        ({"correlation": [[1, 1.2], [1.2, 1]]}, "positive semidefinite"),
        ({"correlation": [[1, np.nan], [np.nan, 1]]}, "missing"),
        ({"types": ["binary"]}, "each of the 2 columns"),
        ({"types": ["binary", "count"]}, "Unknown type 'count'"),
        ({"cutoffs": [[0, 1], [0, 1]]}, "binary column 0 must number 1"),
        ({"cutoffs": {0: 0}}, "ordinal column 1 must number 1 or more"),
        ({"cutoffs": [0, [1, 0]]}, "increasing"),
        ({"cutoffs": {"z": 0}}, "Unknown name in cutoffs"),
        ({"n": 2.5}, "whole number"),
        ({"n": 10**9}, "limit"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named(changes, message):
    good = {
        "correlation": np.eye(2),
        "types": ["binary", "ordinal"],
        "cutoffs": [0, [0, 1]],
        "n": 5,
    }
    with pytest.raises(InputError, match=message):
        simulate(**good | changes)


def test_a_fitted_model_can_be_simulated_again():
    model = fit(simulate(CORRELATION, KINDS, CUTOFFS, 4000))
    again = fit(simulate(model.correlation, model.types, model.cutoffs, 4000, seed=1))
    assert again.types.tolist() == list(KINDS)
    np.testing.assert_allclose(again.correlation, model.correlation, atol=0.06)
