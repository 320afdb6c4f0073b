"""The `arviz` extra is enough to work with an exported posterior."""

import arviz_stats
import pytest

import sgcjax
from sgcjax.demo import cohort


@pytest.mark.slow
def test_arviz_summarises_the_draws():
    model = sgcjax.fit(cohort(200)[["age", "died"]], method="bayes")
    means = arviz_stats.summary(model.to_arviz(), round_to="none")["mean"]
    assert means["correlation[age ~~ died]"] == pytest.approx(
        model.correlation.iloc[0, 1], abs=0.01
    )
