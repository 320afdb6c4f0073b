"""The factors' units, in which lavaan reads fixed values and equalities.

The solution is standardized, so a factor's standard deviation matters only if the model says more
about the factor than is needed to give it one.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sgcjax._messages import listing
from sgcjax.analyses.scales.geometry import null_space
from sgcjax.data.syntax.parser import Relation, Syntax
from sgcjax.data.syntax.tokens import mistake, quoted


class Units(NamedTuple):
    """What a model's fixed values do for its factors.

    Attributes:
        setters: the entry of each factor whose value gives it a unit, and restricts nothing.
        estimated: the factors whose standard deviations the restrictions involve.
    """

    setters: dict[str, int]
    estimated: list[str]


def find_units(syntax: Syntax, entries: Sequence[Relation]) -> Units:
    _refuse_growth(syntax)
    dependent = {each.ends[0] for each in entries if each.is_path}
    equated = _equated_labels(syntax)
    counts: Counter[str | None] = Counter(each.label for each in entries if each.label)
    restricting = {
        number: each
        for number, each in enumerate(entries)
        if each.fixed or (each.fixed is None and (each.label in equated or counts[each.label] > 1))
    }
    setters = {}
    for number, each in enumerate(entries):
        if each.is_variance and each.lhs not in dependent and each.fixed is not None:
            _check_variance(each, each.lhs in syntax.factors)
            if each.fixed == 1:
                setters[each.lhs] = number

    def restrictions(factor: str) -> list[int]:
        return [number for number, each in restricting.items() if factor in each.ends]

    def sets_unit(each: Relation, factor: str) -> bool:
        if not each.fixed or each.lhs != factor or each.label in equated:
            return False
        return each.op == "=~" or (each.is_variance and each.fixed > 0)

    # A higher factor's marker restricts the factor below it no longer, once it is set aside.
    for factor in syntax.factors * len(syntax.factors):
        own = restrictions(factor)
        if factor not in setters and len(own) == 1 and sets_unit(entries[own[0]], factor):
            setters[factor] = own[0]
            del restricting[own[0]]
    estimated = [name for name in syntax.factors if name not in setters and restrictions(name)]
    _check_determined(estimated, list(restricting.values()))
    return Units(setters, estimated)


def _equated_labels(syntax: Syntax) -> set[str]:
    """The labels in the equalities, and in the definitions that those use."""
    names = {token.text for each in syntax.equalities for token in each if token.kind == "name"}
    for definition in reversed(syntax.definitions):
        if definition.name in names:
            names |= {token.text for token in definition.arithmetic if token.kind == "name"}
    return names


def _check_variance(variance: Relation, of_factor: bool) -> None:
    """Refuse a total variance that no standardized solution can stand for."""
    assert variance.fixed is not None
    if variance.fixed <= 0 or (variance.fixed != 1 and not of_factor):
        raise mistake(
            variance.line,
            f"The variance of {quoted(variance.lhs)} cannot be {variance.fixed:g}, since the "
            "solution is standardized. Fix it at 1, or leave it out.",
        )


def _check_determined(factors: list[str], restricting: list[Relation]) -> None:
    """Refuse factors whose units could change without breaking a fixed value or a shared label."""
    leads: dict[str | None, np.ndarray] = {}
    rows = [np.zeros(len(factors))]
    for each in restricting:
        # The powers of the factors' standard deviations in the entry's unit.
        target, source = (np.array([name == end for name in factors], float) for end in each.ends)
        powers = target - source if each.is_path else target + source
        rows.append(powers if each.fixed else powers - leads.setdefault(each.label, powers))
    free = np.abs(null_space(np.array(rows))).sum(axis=1) > 1e-6 if factors else []
    if loose := [name for name, is_free in zip(factors, free, strict=True) if is_free]:
        raise mistake(
            next(each.line for each in restricting if loose[0] in each.ends),
            f"This restriction depends on the unit of {listing(loose)}, which no fixed value or "
            f"shared label sets. Fix a loading at 1, or add {loose[0]} ~~ 1*{loose[0]}.",
        )


def _refuse_growth(syntax: Syntax) -> None:
    """Refuse two factors that add up, with given weights, to the same measurements."""
    weights: dict[str, dict[str, Relation]] = {}
    for each in syntax.relations:
        if each.op == "=~" and each.fixed is not None:
            weights.setdefault(each.lhs, {})[each.rhs] = each
    for (first, own), (second, other) in combinations(weights.items(), 2):
        shared = [name for name in other if name in own]
        if len(shared) > 1 and any(own[name].fixed and other[name].fixed for name in shared):
            raise mistake(
                other[shared[0]].line,
                f"{quoted(first)} and {quoted(second)} both have fixed loadings on "
                f"{listing(shared)}, as in a growth model. That needs the means and variances of "
                "the measurements, which correlations do not hold. Fit it with lavaan's growth, or "
                "as a mixed model.",
            )
