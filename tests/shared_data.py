"""Reference data that lives beside the repository, in `../shared`."""

import os
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared(relative):
    """The path of a reference file. Its absence skips the test, or fails it in CI."""
    path = SHARED / relative
    if not path.exists():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"needs ../shared/{relative}")
    return path


def nhanes(extra=()):
    """`mort5`, the 61 variables and any `extra` columns, with the types of the first 62."""
    variables = pd.read_csv(shared("data/nhanes/variables.csv"))
    types = {"mort5": "binary", **dict(zip(variables["code"], variables["type"], strict=True))}
    return pd.read_csv(shared("data/nhanes/frailty.csv"))[[*types, *extra]], types
