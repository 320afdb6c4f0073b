"""`model.check`, and its result."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from sgcjax._errors import InputError
from sgcjax._messages import Message, Note, listing, note, option, worded
from sgcjax.analyses.checking.bands import COARSE, FINE, Bands, tables_of
from sgcjax.analyses.checking.bends import bend_tests
from sgcjax.analyses.checking.departures import interaction_tests, pair_tests
from sgcjax.analyses.results.headings import covariate_line
from sgcjax.analyses.results.layout import labels
from sgcjax.analyses.results.summary import Summary, SummaryTable
from sgcjax.analyses.roles import assign_roles, choose_columns, only_outcome
from sgcjax.analyses.tested import tested_lines
from sgcjax.data.aliases import Columns
from sgcjax.data.column import MISSING
from sgcjax.data.table import Table
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.pairs.status import Status

LEVEL = 0.05
_MOST_INTERACTING = 64
_LEAST_EIGENVALUE = 0.02
_SHOWN = 20
_SPLIT = (
    "Analyse whether a value is at that limit as one binary column, and the sizes of the other "
    "values in a model of those rows alone."
)
_GROUPS = (
    " A relation that differs between the levels of a covariate can look like this too, so fit "
    "each group separately, with " + option("subset") + ", and compare the groups."
)
# What each departure means, and its remedy. "{}" stands for the columns concerned.
_ADVICE = {
    "curvature": "The trend bends, as in a U shape, for {}. A correlation can miss much of such a "
    "relation. Give the predictor as a spline covariate, "
    + Message('as in covariates={"age": "spline"}.', "with --spline."),
    "changing variance": "The outcome varies more at one end of {} than at the other. The "
    "coefficient still gives the trend, but predicted intervals and effects on outer quantiles "
    "will be off.",
    "tail dependence": "Extreme values occur together more often, or less often, than the model "
    "allows for {}. Do not rely on what it says of rare levels or of extreme values.",
    "floor": "Being at the floor, such as zero, follows other rules than the sizes above it, for "
    "{}. " + _SPLIT,
    "ceiling": "Being at the ceiling follows other rules than the sizes below it, for {}. "
    + _SPLIT,
    "interaction": "One predictor's relation to the outcome changes with another, for {}. Give "
    "both and their interaction as covariates, or fit each level of one separately and compare.",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ModelCheck:
    """Tests of whether the Gaussian copula describes the data.

    Attributes:
        outcome: the column whose relations were checked, or None if all pairs were.
        notes: for each kind of departure that was found, what it means and what to do.
    """

    outcome: Hashable | None
    notes: tuple[Note, ...]
    _fit: Fit
    _tests: pd.DataFrame
    _remarks: tuple[str, ...]

    @property
    def flagged(self) -> list[Hashable]:
        """The predictors that the model describes badly, or the pairs, from the worst down."""
        found = self._tests[self._tests["pvalue_adjusted"] < LEVEL]
        found = _strongest_of_each_pair(found)
        pairs = list(zip(found["first"], found["second"], strict=True))
        if self.outcome is None:
            return list(pairs)
        named = (name for pair in pairs for name in pair)
        return [name for name in dict.fromkeys(named) if name != self.outcome]

    @property
    def labels(self) -> dict[Hashable, str]:
        """The variable labels that came with the table or file."""
        return self._fit.table.labels

    def tidy(self) -> pd.DataFrame:
        """A row for each test, from the strongest evidence down.

        A departure concerns how `first` changes with `second`, except that an interaction names
        two predictors. `size` is in standard deviations per row, so it does not grow with the rows.
        """
        return self._tests.copy()

    def bands(self, predictor: Hashable, outcome: Hashable | None = None) -> pd.DataFrame:
        """The observed and fitted share of rows with the outcome above each of a few values.

        There is a row for each such value, `above`, and each band of the predictor, which runs
        from `lowest` to `highest`. The predictor may be a covariate. `outcome` is needed only if
        all pairs were checked.
        """
        outcome = self.outcome if outcome is None else outcome
        if outcome is None:
            raise InputError("All pairs were checked, so name the outcome too: bands(x, y).")
        table = self._fit.table
        (target,), chosen = assign_roles(table, [outcome], [predictor], covariates_suffice=True)
        at = chosen[0] if chosen else len(table.columns) + table.covariate_names.index(predictor)
        return _by_band(self._fit, target, at)

    def summary(self) -> Summary:
        """The tests that found a departure, or else those that came nearest, and the remedies."""
        what = (
            "every pair" if self.outcome is None else f"what relates to {listing([self.outcome])}"
        )
        found = int((self._tests["pvalue_adjusted"] < LEVEL).sum())
        heading = [
            f"Check of the model for {what}",
            f"{found:,} of {len(self._tests):,} tests find a departure, at a joint level of 5%.",
            *filter(None, [covariate_line(self._fit.table)]),
            *self._remarks,
        ]
        shown = self._tests.head(min(found, _SHOWN) or 3)
        caption = "The departures" if found else "The tests that came nearest"
        caption += f" with the strongest evidence ({_SHOWN} of them)" * (found > _SHOWN)
        table = SummaryTable(self.tidy(), shown.drop(columns="pvalue"), caption)
        return Summary(heading, [table], self.notes, {"flagged": self.flagged})

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def check(fit: Fit, outcome: Hashable | None, columns: Columns | None) -> ModelCheck:
    remarks, fit = tested_lines(fit, "The check uses"), fit.tested
    table, target = fit.table, None
    if not table.has_rows:
        raise InputError("A check needs the rows, and this model was saved without them.")
    if outcome is None:
        chosen = _columns(table, columns)
        pairs = np.array(chosen, int)[np.column_stack(np.triu_indices(len(chosen), 1))]
    else:
        outcomes, chosen = assign_roles(table, outcome, columns, covariates_suffice=True)
        target = only_outcome(outcomes, "check")
        pairs = np.column_stack([np.full(len(chosen), target), np.array(chosen, int)])
    sound = fit.pairwise.status == Status.OK
    correlation = np.where(sound, fit.pairwise.correlation, np.nan)
    if skipped := np.count_nonzero(~sound[*pairs.T]):
        remarks.append(f"Flagged pairs cannot be checked, and there are {skipped:,}.")
    censored = np.array([column.censored for column in table.columns])
    if target is not None and censored[target]:
        raise InputError(
            f"{listing([outcome])} is censored, so its values cannot be counted in bands. Compare "
            "its fitted curves with Kaplan and Meier's by each predictor, "
            + Message("with plot.survival.", "as the report does.")
        )
    if unchecked := fit.names([index for index in chosen if censored[index]]):
        remarks.append(f"Censored columns are not checked: {listing(unchecked)}.")
    pairs = pairs[sound[*pairs.T] & ~censored[pairs].any(axis=1)]

    bands = {index: Bands.of(table.columns[index], *FINE) for index in np.unique(pairs)}
    found = [
        pair_tests(tables, bands, table.design)
        for tables in tables_of(fit, bands, FINE[1], pairs, correlation)
    ]
    if target is not None:
        if len(pairs) > _MOST_INTERACTING:
            remarks.append(
                f"Interactions were sought among the {_MOST_INTERACTING} predictors that correlate "
                "most with the outcome."
            )
        bands = {index: Bands.of(table.columns[index], *COARSE) for index in bands}
        triples = _triples(target, pairs[:, 1], correlation)
        found += [
            interaction_tests(tables, table.design)
            for tables in tables_of(fit, bands, COARSE[1], triples, correlation)
        ]
    if table.covariates is not None:
        bending = [index for index in chosen if not censored[index]] if target is None else [target]
        bends = bend_tests(fit, bending)
        found += [bends] * bool(len(bends))
        remarks += _covariate_remarks(table, set(bends[1]))
    if not any(len(one) for one in found):
        raise InputError(_why_nothing(table, len(chosen) > (target is None), unchecked))
    names = labels([*table.names, *table.covariate_names])
    tests = _labelled(pd.concat(found, ignore_index=True), names, target is not None)
    name = None if target is None else table.names[target]
    notes = _advice(tests, name, table.covariate_names)
    return ModelCheck(outcome=name, notes=notes, _fit=fit, _tests=tests, _remarks=tuple(remarks))


def _columns(table: Table, columns: Columns | None) -> list[int]:
    """The columns whose pairs are checked. With covariates, one is enough."""
    if table.covariates is None:
        return choose_columns(table, columns)
    if chosen := table.locate(
        table.names if columns is None else table.without_covariates(columns)
    ):
        return chosen
    raise InputError("The model does not describe its covariates. Name a modelled column too.")


def _covariate_remarks(table: Table, tested: set[int]) -> list[str]:
    """What was and was not checked. `tested` holds positions in `table.all_columns`."""
    names = dict(enumerate(table.covariate_names, len(table.columns)))
    done = [name for at, name in names.items() if at in tested]
    rest = [name for at, name in names.items() if at not in tested]
    return [
        *[f"Curvature was tested in the covariates {listing(done)}."] * bool(done),
        *[f"The terms of the covariates {listing(rest)} are not checked."] * bool(rest),
        "Interactions with covariates, and a variance that changes with one, are not checked.",
    ]


def _why_nothing(table: Table, has_pairs: bool, censored: list[Hashable]) -> str:
    text = "There is nothing to check."
    if has_pairs:
        text += (
            " The model fits any two binary columns exactly, and a pair that is flagged, censored "
            "or shares fewer than 20 rows cannot be tested."
        )
    elif censored:
        return f"{text} {listing(censored)} is censored, and censored columns are not checked."
    if table.covariates is not None:
        text += (
            " A covariate is tested only for curvature, so it must be linear, with three or more "
            "values and enough rows to determine a bend. That leaves no test of "
            f"{listing(table.covariate_names)}."
        )
    return text


def _triples(target: int, predictors: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The outcome with each two predictors, where the three have a sound correlation matrix."""
    strongest = np.argsort(-np.abs(correlation[target, predictors]))[:_MOST_INTERACTING]
    first, second = np.take(predictors[np.sort(strongest)], np.triu_indices(len(strongest), 1))
    triples = np.column_stack([np.full(len(first), target), first, second])
    triples = triples[np.isfinite(correlation[first, second])]
    matrices = np.nan_to_num(correlation[triples[:, :, None], triples[:, None, :]], nan=1)
    return triples[np.linalg.eigvalsh(matrices)[:, 0] > _LEAST_EIGENVALUE]


def _labelled(tests: pd.DataFrame, names: pd.Index, has_outcome: bool) -> pd.DataFrame:
    """The tests with their columns' names and adjusted p-values, in order of evidence."""
    departure, first, second = (tests[key].to_numpy(copy=True) for key in ("departure", 0, 1))
    at_limit, own = np.isin(departure, ["floor", "ceiling"]), tests["place"].to_numpy() == 0
    if has_outcome:
        # Curvature of the predictor in the outcome is a changing variance of the outcome.
        departure[(departure == "curvature") & own] = "changing variance"
    if 2 in tests:
        triple = departure == "interaction"
        first[triple], second[triple] = second[triple], tests.loc[triple, 2]
    # The column that has the limit comes first, and the one along which a trend bends second.
    swap = (at_limit & ~own) | ((departure == "curvature") & own)
    first[swap], second[swap] = second[swap], first[swap]
    result = pd.DataFrame({"first": names[first], "second": names[second], "departure": departure})
    result = result.join(tests[["size", "statistic", "pvalue"]])
    # Bonferroni's correction gives each kind an equal share of the level, so that the many
    # interactions do not hide the few U shapes.
    kinds = result["departure"].replace("ceiling", "floor")
    factors = kinds.map(kinds.value_counts()) * kinds.nunique()
    result["pvalue_adjusted"] = (result["pvalue"] * factors).clip(upper=1)
    order = np.lexsort([-result["statistic"].abs(), result["pvalue_adjusted"]])
    return result.iloc[order].reset_index(drop=True)


def _strongest_of_each_pair(tests: pd.DataFrame) -> pd.DataFrame:
    pairs = map(frozenset, zip(tests["first"], tests["second"], strict=True))
    return tests[~pd.Index(list(pairs), object).duplicated()]


def _advice(
    tests: pd.DataFrame, outcome: Hashable | None, covariates: list[Hashable]
) -> tuple[Note, ...]:
    """A note for each kind of departure that is the strongest one of some pair."""
    found = tests[tests["pvalue_adjusted"] < LEVEL]
    notes = []
    for departure, own in _strongest_of_each_pair(found).groupby("departure", sort=False):
        named = [
            listing([second])
            if first == outcome and departure not in ("floor", "ceiling")
            else f"{listing([first])} with {listing([second])}"
            for first, second in zip(own["first"], own["second"], strict=True)
        ]
        more = f" and {len(named) - 6:,} more" * (len(named) > 6)
        text = _filled(_ADVICE[str(departure)], ", ".join(named[:6]) + more)
        if covariates and any(name not in covariates for name in own["second"]):
            text += _GROUPS
        notes.append(note("model_misfit", text, own[["first", "second"]].to_numpy().ravel()))
    return tuple(notes)


def _filled(template: str, names: str) -> Message:
    return Message(
        *(worded(template, to).replace("{}", names, 1) for to in ("python", "command line"))
    )


def _by_band(fit: Fit, target: int, predictor: int) -> pd.DataFrame:
    """`predictor` is a position in `table.all_columns`."""
    columns = [fit.table.all_columns[index] for index in (target, predictor)]
    is_covariate = predictor >= len(fit.table.columns)
    bands = [Bands.of(columns[0], (0.5, 0.15, 0.85), 4), Bands.of(columns[1], *FINE)]
    if not is_covariate and fit.unseen([target, predictor]).any():
        raise InputError(
            f"The data say nothing of {listing(fit.names([target, predictor]))} together."
        )
    if censored := [column.name for column in columns if column.censored]:
        raise InputError(
            f"{listing(censored)} is censored, so its values cannot be counted in bands."
        )
    shape = len(bands[0].ends) + 1, len(bands[1].ends) + 1
    if is_covariate:
        observed, fitted, rows = _covariate_table(fit, target, *bands)
    else:
        pair, by_index = np.array([[target, predictor]]), {target: bands[0], predictor: bands[1]}
        (tables,) = tables_of(fit, by_index, FINE[1], pair, fit.correlation)
        counts = np.bincount(tables.cells[0], minlength=FINE[1] ** 2 + 1)[:-1]
        observed, fitted, rows = (
            one.reshape(FINE[1], -1)[: shape[0], : shape[1]]
            for one in (tables.observed, tables.fitted, counts)
        )
    share, values, ends = observed.sum(axis=0), columns[1].values, bands[1].ends
    described = pd.DataFrame(
        {
            "lowest": values[np.append(0, ends + 1)],
            "highest": values[np.append(ends, -1)],
            "rows": rows.sum(axis=0),
        }
    )
    by_value = [
        described.assign(
            observed=observed[band + 1 :].sum(axis=0) / np.maximum(share, 1e-300),
            fitted=fitted[band + 1 :].sum(axis=0) / np.maximum(fitted.sum(axis=0), 1e-300),
        )[share > 0]
        for band in range(shape[0] - 1)
    ]
    above = list(columns[0].values[bands[0].ends])
    return pd.concat(by_value, keys=above, names=["above", "band"]).reset_index()


def _covariate_table(fit: Fit, target: int, own: Bands, other: Bands) -> list[np.ndarray]:
    """The observed and fitted weight, and the rows, in a column's bands × a covariate's."""
    table, copula = fit.table, fit.copula([target])
    assert table.covariates is not None
    seen = own.codes != MISSING
    offsets = table.covariates.own_design()[seen] @ np.asarray(copula.slopes)[0]
    below = scipy.special.ndtr(copula.margins[0].edges[own.ends][:, None] - offsets)
    chances = np.diff(below, axis=0, prepend=0, append=1)
    cells = 1.0 * (own.codes[seen] == np.arange(len(chances))[:, None])
    members = other.codes[seen, None] == np.arange(len(other.ends) + 1)
    weighted = members * (1.0 if table.weights is None else table.weights[seen, None])
    return [cells @ weighted, chances @ weighted, (cells @ members).astype(int)]
