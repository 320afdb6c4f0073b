import pytest
from every_analysis import TYPES, two_factors

import sgcjax


@pytest.fixture(scope="session")
def fit():
    """A short posterior fit. Tables of 1,000 rows and six columns share their compiled kernels."""

    def fitted(rows, types=None, **options):
        return sgcjax.fit(rows, types, **{"method": "bayes", "chains": 2, "draws": 500} | options)

    return fitted


@pytest.fixture(scope="session")
def table():
    return two_factors()


@pytest.fixture(scope="session")
def model(fit, table):
    return fit(table, TYPES)
