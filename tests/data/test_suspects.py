import numpy as np
import pandas as pd
import pytest
from shared_data import nhanes

from sgcjax import SGCWarning
from sgcjax.data.encode import encode
from sgcjax.data.suspects import dummy_sets


def background(n):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"y": rng.normal(size=n), "b": rng.integers(2, size=n)})


@pytest.mark.parametrize(("n", "drop"), [(30, False), (300, False), (300, True)])
def test_dummies_are_recognised_in_one_warning(n, drop):
    rng = np.random.default_rng(1)
    factors = pd.DataFrame({"r": rng.choice(list("abc"), n), "s": rng.choice(list("abcd"), n)})
    frame = background(n).join(pd.get_dummies(factors, drop_first=drop))
    sets = "'r_b', 'r_c'; 's_b', 's_c', 's_d'" if drop else "'r_a', 'r_b', 'r_c'; 's_a', 's_b'"
    with pytest.warns(SGCWarning, match=f"mutually exclusive.*: {sets}.*ordinal") as caught:
        encode(frame)
    assert len(caught) == 1


def test_rare_conditions_that_never_meet_are_not_dummies():
    rare = np.random.default_rng(2).random((1000, 200)) < 0.03
    assert (rare.T.astype(int) @ rare == 0).sum() > 1000
    assert dummy_sets(encode(rare).columns) == []


def test_columns_never_seen_together_are_not_dummies():
    frame = background(400)
    frame = frame.assign(first=frame["b"][:200], second=frame["b"][200:]).drop(columns="b")
    assert dummy_sets(encode(frame).columns) == []


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("k", np.arange(100) + 1001),
        ("k", np.arange(100.0) * 3),
        ("PatientID", np.random.default_rng(0).permutation(10**4)[:100]),
        ("subject_id", np.arange(100) // 4),
    ],
)
def test_identifiers_are_warned_of_unless_declared(name, values):
    frame = background(100).assign(**{name: values})
    with pytest.warns(SGCWarning, match=f"'{name}' looks like a row identifier"):
        encode(frame, columns=frame.columns)
    encode(frame, {name: "continuous"})


def test_measurements_are_not_identifiers():
    frame = background(100)
    whole = (frame["y"] * 1e4).round()
    encode(frame.assign(rank=frame["y"].rank(), lipid=whole, sorted=np.sort(whole)))


def test_nhanes_raises_no_warning():
    frame, types = nhanes()
    assert [column.kind for column in encode(frame, types).columns] == list(types.values())
    assert len(encode(frame).columns) == 62
