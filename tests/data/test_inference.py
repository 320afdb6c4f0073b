import numpy as np
import pytest
from scipy import stats
from studies.tie_bias import MARGINS, study

from sgcjax import SGCWarning
from sgcjax.data.encode import encode
from sgcjax.data.inference import tie_bias

LATENT = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 4000)


def poisson(z, mean, zeros=0.0):
    share = (stats.norm.cdf(z) - zeros) / (1 - zeros)
    return np.searchsorted(stats.poisson.cdf(np.arange(3 * mean + 30), mean), share)


def first(x, types=None, **options):
    other = np.random.default_rng(1).normal(size=len(x))
    return encode(np.column_stack([x, other]), types, **options).columns[0]


Z = LATENT[:, 0]


@pytest.mark.parametrize(
    ("x", "kind"),
    [
        (Z, "continuous"),
        (Z[:10], "continuous"),
        (Z.round(1), "continuous"),
        (np.append(Z[:9], Z[:9].min()), "continuous"),
        (np.append(Z[:200], [Z[:200].min(), Z[:200].max()]), "continuous"),
        (np.maximum(Z, -2), "truncated"),
        (np.maximum(Z[:100], -1.3), "truncated"),
        (np.maximum(Z[:10], np.median(Z[:10])), "truncated"),
        (np.maximum(Z, 1.5).round(2), "truncated"),
        (np.minimum(Z, 2), "capped"),
        (np.minimum(50 + 15 * Z, 80).round(), "capped"),
        (np.clip(Z, -1, 1.5), "bounded"),
        (np.clip(50 + 30 * Z, 0, 100).round(), "bounded"),
        (np.digitize(Z, [-1, 0, 1, 2]), "ordinal"),
        (np.digitize(Z[:10], [-1, 0, 1]), "ordinal"),
        (poisson(Z, 1), "ordinal"),
        (poisson(Z, 10), "ordinal"),
        (poisson(Z, 2, zeros=0.9), "ordinal"),
        ((2 * Z).round(), "ordinal"),
        (np.where(abs(Z) < 0.5, 0, Z), "ordinal"),
        (Z > 2, "binary"),
    ],
)
def test_type_depends_on_ties_alone(x, kind):
    assert first(x).kind == kind
    assert first(np.exp(x / 50)[::-1]).kind == kind


def test_uneven_weights_are_not_ties():
    assert first(Z[:12], weights=np.exp(2 * LATENT[:12, 1])).kind == "continuous"


def test_ties_among_too_many_values_for_an_ordinal_are_warned_of():
    z = np.random.default_rng(2).normal(size=10_000)
    with pytest.warns(SGCWarning, match="Heavy ties in 0.*rounding"):
        assert first(np.where(abs(z) < 0.5, 0, z)).kind == "continuous"


def tau_a(x, y):
    counts = np.unique(x, return_counts=True)[1]
    untied = 1 - (counts * (counts - 1)).sum() / (len(x) * (len(x) - 1))
    return stats.kendalltau(x, y).statistic * np.sqrt(untied)


@pytest.mark.parametrize("x", [(2 * Z).round(), (4 * Z).round(), poisson(Z, 5), Z.clip(-0.9)])
def test_tie_bias_is_the_correlation_that_ties_lose(x):
    y = LATENT[:, 1]
    lost = np.sin(np.pi / 2 * tau_a(Z, y)) - np.sin(np.pi / 2 * tau_a(x, y))
    column = first(x, {0: "ordinal"})
    assert tie_bias(column) == 0
    as_continuous = type(column)(0, "continuous", column.values, column.codes, column.counts)
    assert tie_bias(as_continuous) == pytest.approx(lost, rel=0.2, abs=5e-4)


@pytest.mark.parametrize("name", MARGINS)
def test_inferred_types_keep_the_bias_under_a_hundredth(name):
    assert abs(study(MARGINS[name], rows=20_000, replicates=4)["bias"]) < 0.01
