"""Checking the arguments that say which columns to model and how, and counts and seeds."""

import difflib
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Set
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sgcjax._errors import InputError
from sgcjax._messages import Message, listing
from sgcjax.data.column import KINDS
from sgcjax.data.frames import check_distinct, check_names


def is_list(given: Any) -> bool:
    """Whether an argument holds several items; text is one item."""
    return isinstance(given, Iterable) and not isinstance(given, str | bytes)


def is_mapping(given: Any) -> bool:
    return isinstance(given, Mapping | pd.Series)


def chosen_columns(frame: pd.DataFrame, columns: Any, design: list[Hashable]) -> list[Hashable]:
    """The names to model. `design` holds those of the weights, strata and clusters."""
    if columns is None:
        return [name for name in frame.columns if name not in design]
    names = list(columns) if is_list(columns) else [columns]
    check_names(names, frame, "columns")
    check_distinct(names, frame)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{listing(repeated)} is repeated in columns. Name each column once.")
    if both := [name for name in names if name in design]:
        raise InputError(
            f"{listing(both)} is part of the sampling design, which is not modelled. Remove it "
            "from columns, or model a copy under another name."
        )
    if isinstance(columns, Set):
        return [name for name in frame.columns if name in columns]
    return [frame.columns[place] for place in map(frame.columns.get_loc, names)]


def check_kind(name: Hashable, kind: Any) -> str:
    """The type that `kind` spells."""
    spelled = str(kind).strip().lower()
    if spelled in KINDS:
        return spelled
    if spelled in ("nominal", "categorical", "unordered"):
        raise InputError(
            f"Column {listing([name])} is {spelled}, so it has no latent scale and is not a type "
            "of column. Adjust for it as a covariate, "
            + Message(f'with covariates={{{listing([name])}: "categorical"}}', "with --categorical")
            + ". If its values have an order, declare it ordinal."
        )
    close = [known for known in KINDS if spelled and known.startswith(spelled)]
    close = close or difflib.get_close_matches(spelled, KINDS, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(
        f"Unknown type {listing([kind])} for column {listing([name])}.{hint} "
        f"The types are {listing(KINDS)}."
    )


def declared_types(frame: pd.DataFrame, names: list[Hashable], types: Any) -> dict[Hashable, str]:
    """The type of each column that has one declared."""
    if types is None:
        return {}
    if is_mapping(types):
        check_names(types.keys(), frame, "types")
        pairs = list(types.items())
    elif is_list(types) and not isinstance(types, Set):
        kinds = list(types)
        if len(kinds) not in (len(names), frame.shape[1]):
            raise InputError(
                f"types lists {len(kinds)} types for {len(names)} columns. Give one for each "
                "column (None to infer it), or a mapping such as {'age': 'continuous'}."
            )
        pairs = list(zip(names if len(kinds) == len(names) else frame.columns, kinds, strict=True))
    else:
        raise InputError(
            "types must be a mapping such as {'age': 'continuous'}, or a list with a type for "
            f"each column, not {types!r}."
        )
    return {name: check_kind(name, kind) for name, kind in pairs if pd.isna(kind) is not True}


def declared_levels(frame: pd.DataFrame, levels: Any) -> dict[Hashable, list[Any]]:
    """The values, from low to high, of each column that has them declared."""
    if levels is None:
        return {}
    example = "as in levels={'pain': ['none', 'mild', 'severe']}"
    if not is_mapping(levels):
        raise InputError(f"levels must map columns to their values from low to high, {example}.")
    check_names(levels.keys(), frame, "levels")
    orders = {}
    for name, given in levels.items():
        listed = is_list(given) and not isinstance(given, Set | Mapping)
        order = list(given) if listed else []
        if not order or not all(isinstance(level, Hashable) for level in order):
            raise InputError(f"The levels of {listing([name])} must be a list, {example}.")
        if repeated := [level for level, count in Counter(order).items() if count > 1]:
            raise InputError(
                f"The levels of {listing([name])} repeat {listing(repeated)}. List each once."
            )
        orders[name] = order
    return orders


def declared_missing(
    frame: pd.DataFrame, names: list[Hashable], missing: Any
) -> dict[Hashable, tuple[Hashable, ...]]:
    """The codes that mean "missing" in each column that has any."""
    if missing is None:
        return {}
    if not is_mapping(missing):
        return dict.fromkeys(names, _codes(missing))
    check_names(missing.keys(), frame, "missing")
    return {name: _codes(codes) for name, codes in missing.items()}


def _codes(given: Any) -> tuple[Hashable, ...]:
    codes = tuple(given) if is_list(given) else (given,)
    if any(is_list(code) for code in codes):
        raise InputError(
            "missing must list single values, as in missing=[-99] or missing={'pain': [7, 9]}."
        )
    return tuple(code.item() if hasattr(code, "item") else code for code in codes)


def check_count(count: Any, name: str) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {count!r}.")


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.") from error
