"""Labels of clusters and categories that look like numbers."""

import numpy as np
import pandas as pd
import pytest

from sgcjax import InputError, SGCWarning, read
from sgcjax.data.encode import encode
from sgcjax.data.new_rows import read_covariates

# Among these, 1.1 and 1.10 are the same number.
DOTTED = [f"{stratum}.{unit}" for stratum in (1, 2) for unit in range(1, 13)]
CODES = [DOTTED, [f"10{code}" for code in DOTTED], [str(10**19 + unit) for unit in range(24)]]


def with_units(codes):
    values = np.random.default_rng(0).normal(size=(240, 2)).round(4)
    return pd.DataFrame(values, columns=["a", "b"]).assign(unit=np.resize(codes, 240))


def in_csv(table, folder):
    table.to_csv(folder / "units.csv", index=False)
    return folder / "units.csv"


@pytest.mark.parametrize("codes", [*CODES, [*DOTTED[:-1], "other"]])
def test_codes_that_are_the_same_number_stay_apart(tmp_path, codes):
    table = with_units(codes)

    def check(given):
        assert encode(given, clusters="unit").design.df == 24 - 1
        assert encode(given, strata="unit").design.df == 240 - 24
        (unit,) = encode(given, covariates={"unit": "categorical"}).covariates.variables
        assert unit.column.values[unit.column.codes].tolist() == table["unit"].tolist()

    check(table)
    with pytest.warns(SGCWarning, match="were taken as different codes"):
        check(in_csv(table, tmp_path))


def test_new_rows_cannot_give_such_codes_as_numbers():
    table = with_units(DOTTED)
    covariates = encode(table, covariates={"unit": "categorical"}).covariates
    assert len(np.unique(read_covariates(table, covariates))) == 24
    with pytest.raises(InputError, match=r"could be any of the levels '1\.1', '1\.10'"):
        read_covariates(table.astype(float), covariates)


def test_spellings_of_one_whole_number_are_one_code(tmp_path):
    table = with_units(["1", "1.0", "01", "2", "2.0", "3"])
    path = in_csv(table, tmp_path)
    assert encode(path, clusters="unit").design.df == 3 - 1
    for given in table, path:
        covariates = encode(given, covariates={"unit": "categorical"}).covariates
        assert covariates.labels == ["unit[2]", "unit[3]"]


def test_padded_codes_in_a_file_are_categorical(tmp_path):
    path = in_csv(with_units([f"{unit:03d}" for unit in range(1, 25)]), tmp_path)
    for given in path, read(path):
        assert encode(given, covariates=["unit"]).covariates.variables[0].kind == "categorical"
        assert encode(given, covariates={"unit": "linear"}).covariates.labels == ["unit"]


def test_a_missing_code_among_clusters_is_not_ignored_silently():
    table = with_units([1, 2, 3, -99])
    with pytest.warns(SGCWarning, match="clusters in 'unit' can have no gaps, so -99 was read"):
        encode(table, clusters="unit", missing={"unit": -99})
    assert encode(table, clusters="unit", missing={"unit": 999}).design.df == 3
