import numpy as np
from scipy.special import ndtr

from sgcjax.data.column import Column
from sgcjax.estimators.margins import Margin


def margin(kind, counts):
    return Margin.of(
        Column("x", kind, np.arange(len(counts)), np.empty(0), np.array(counts, float))
    )


def shares(found):
    return ndtr(np.stack([found.lower, found.upper], axis=1))


def test_continuous_values_get_mid_ranks_over_n_plus_one():
    found = margin("continuous", [1, 2, 1])
    np.testing.assert_allclose(ndtr(found.lower[1:]) * 5, [0.5, 1, 1.5, 2.5, 3.5, 4, 4.5])
    np.testing.assert_array_equal(found.lower[1:], found.upper[1:])
    np.testing.assert_array_equal(found.codes(found.lower[2::2]), [0, 1, 2])


def test_an_unseen_level_spans_its_neighbours():
    gap, low, middle, high = [0, 1], [0, 0.2], [0.2, 0.5], [0.5, 1]
    expected = [gap, low, low, [0, 0.5], middle, [0.2, 1], high, high]
    np.testing.assert_allclose(shares(margin("ordinal", [2, 3, 5])), expected)


def test_masses_are_intervals_that_take_in_values_beyond_them():
    points = [[rank / 11] * 2 for rank in (4.5, 5, 5.5, 6, 6.5)]
    expected = [[0, 1], [0, 0.4], [0, 0.4], *points, [0.6, 1], [0.6, 1]]
    np.testing.assert_allclose(shares(margin("bounded", [4, 1, 1, 4])), expected)
    np.testing.assert_allclose(shares(margin("truncated", [4, 1, 1, 4]))[[2, 8], 0], [0, 8.5 / 11])
    np.testing.assert_allclose(shares(margin("capped", [4, 1, 1, 4]))[[2, 8], 1], [2.5 / 11, 1])


def test_a_light_row_stays_clear_of_the_mass():
    found = margin("truncated", [9, 0.01, 0.99])
    assert (found.lower[3:] >= found.upper[2]).all()


def test_a_level_lost_in_resampling_stays_possible():
    np.testing.assert_allclose(shares(margin("binary", [9.5, 0]))[4], [0.95, 1])
