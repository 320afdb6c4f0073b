import pytest
from support import adjusted

import sgcjax


@pytest.fixture(scope="session")
def study():
    return adjusted.table(500, 0, missing=0.1)


@pytest.fixture(scope="session")
def fit():
    """Fits a table like `study`. Tables of its size share their compiled kernels."""

    def fitted(rows, **options):
        options = {"covariates": adjusted.COVARIATES, "censored": adjusted.CENSORED} | options
        return sgcjax.fit(rows, **{"method": "rank"} | options)

    return fitted


@pytest.fixture(scope="session")
def model(study, fit):
    return fit(study)


@pytest.fixture(scope="session")
def likelihood(study, fit):
    return fit(study, method="likelihood")
