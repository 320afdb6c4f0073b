import numpy as np
import pytest
from support import scales

import sgcjax
from sgcjax import InputError, SGCWarning


def suggested(latent, **design):
    return sgcjax.fit(scales.observe(latent, scales.LIKERT), method="rank", **design).n_factors(
        replicates=20
    )


def test_three_factors_are_found_and_a_pooled_result_suggests_nothing():
    result = suggested(scales.responses(np.random.default_rng(0), 1000))
    assert result.suggested == 3
    with pytest.warns(SGCWarning, match="lack some standard errors|No number"):
        assert sgcjax.pool([result, result]).suggested is None


def test_the_eigenvalues_expected_by_chance_allow_for_clusters():
    rng, clusters = np.random.default_rng(0), np.arange(1000) // 20
    tables = (
        rng.normal(size=(200, 50, 12))[:, clusters] + rng.normal(size=(200, 1000, 12))
    ) / 2**0.5
    truth = np.mean([np.linalg.eigvalsh(np.corrcoef(each.T))[-1] for each in tables])
    assert suggested(tables[0]).tidy()["chance"][0] < truth - 0.2
    found = suggested(tables[0], clusters=clusters).tidy()["chance"][0]
    assert found == pytest.approx(truth, abs=0.07)


def test_gaps_stay_in_place_and_raise_the_threshold():
    table = scales.observe(np.random.default_rng(0).normal(size=(1000, 12)), scales.LIKERT)
    whole, gappy = (
        sgcjax.fit(rows, method="rank").n_factors(replicates=20).tidy()["chance"][0] - 1
        for rows in (table, table.mask(np.random.default_rng(1).random(table.shape) < 0.5))
    )
    # A pair shares a quarter of the rows, so its noise doubles.
    assert gappy / whole == pytest.approx(2, rel=0.15)
    with pytest.raises(InputError, match="at least 20"):
        sgcjax.fit(table, method="rank").n_factors(replicates=5)
