"""Putting a column of codes under its value labels."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sgcjax.data.values import key
from sgcjax.data.words import is_non_answer, usual_order


def with_value_labels(cells: pd.Series, labels: Mapping[Any, str]) -> tuple[Any, dict[str, Any]]:
    """The column under its value labels, and the code behind each label, from low to high.

    Numbers stay as they are unless all are labelled: a scale often labels only its ends.
    """
    numeric = cells.dtype.kind in "iuf" or cells.map(type).isin([int, float]).all()
    if numeric:
        # Labels of special missing values, such as Stata's .a, have letters for codes.
        order = sorted(code for code in labels if not isinstance(code, str) and code == code)
        places = pd.Index(order, dtype=float).get_indexer(cells.astype(float))
        gaps = cells.isna()
    else:
        order = _text_codes_in_order(labels)
        places = pd.Index(order, dtype=object).get_indexer(cells)
        gaps = cells.isna() | cells.isin([cell for cell in set(cells) if key(cell) is None])
    codes = dict(zip(_distinct_labels(order, labels), order, strict=True))
    if ((places >= 0) | gaps).all():
        return pd.Categorical.from_codes(places, list(codes), ordered=True), codes
    if _has_letters(codes):
        return cells.replace({code: label for label, code in codes.items()}), codes
    return cells, codes


def has_no_order(codes: Mapping[str, Any]) -> bool:
    """Whether the codes are letters, and their labels do not suggest an order either."""
    answers = [label for label in codes if not is_non_answer(label)]
    return _has_letters(codes) and usual_order(answers) is None


def _has_letters(codes: Mapping[str, Any]) -> bool:
    return any(isinstance(key(code), str) for code in codes.values())


def _text_codes_in_order(labels: Mapping[Any, str]) -> list[str]:
    """Digits go by size. Letters such as L, M and H go by their labels, if those have an order."""
    codes = sorted(code for code in labels if isinstance(code, str) and code.strip())
    sizes: dict[str, Any] = {code: key(code) for code in codes}
    answers = [code for code in codes if not is_non_answer(labels[code])]
    if all(isinstance(sizes[code], int | float) for code in answers):
        answers.sort(key=sizes.__getitem__)
    elif (usual := usual_order([labels[code] for code in answers])) is not None:
        answers = [answers[place] for place in usual]
    return list(dict.fromkeys([*answers, *codes]))


def _distinct_labels(order: list[Any], labels: Mapping[Any, str]) -> list[str]:
    """Each code's label, with the code after it if the label is shared or would read as a gap."""
    uses = Counter(labels[code] for code in order)
    return [
        labels[code]
        if uses[labels[code]] == 1 and key(labels[code]) is not None
        else f"{labels[code]} ({str(code).removesuffix('.0')})"
        for code in order
    ]
