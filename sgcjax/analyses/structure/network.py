"""A sparse graph of latent partial correlations, by the graphical lasso."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sgcjax._errors import InputError
from sgcjax._messages import Note, note, option
from sgcjax.analyses.cautions import convergence_notes
from sgcjax.analyses.results.estimates import Estimates, result_class
from sgcjax.analyses.results.layout import PairLayout, labelled_matrix, labels
from sgcjax.analyses.results.parts import Origin, Part
from sgcjax.analyses.results.summary import SummaryTable
from sgcjax.analyses.roles import choose_columns
from sgcjax.analyses.structure.centrality import Stability, centrality, stability
from sgcjax.analyses.structure.graph_choice import PathStep, choose_graph, only_edges_of, scaled
from sgcjax.core.graphical_lasso import Graph, graphical_lasso
from sgcjax.core.linear import partial_correlations
from sgcjax.core.parameters import Parameters
from sgcjax.data.aliases import Columns, Seed
from sgcjax.data.pairs import NamedPairs
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.notes import flagged_pair_notes, projection_notes
from sgcjax.estimators.precision import normal_variance, pair_variances, precision_notes
from sgcjax.runtime.kernels import run
from sgcjax.uncertainty.draws import PosteriorDraws
from sgcjax.uncertainty.statistic import Derivative, Statistic

_FEWEST_ROWS = 5
_SHOWN = 40


def _edge_weights(parameters: Parameters, penalties: Array, start: Graph) -> Array:
    graph = graphical_lasso(jnp.asarray(parameters.correlation), penalties, start)
    return jnp.where(graph.converged, partial_correlations(graph.precision), jnp.nan)


@result_class
class Network(Estimates):
    """A graph whose edges are partial correlations.

    A penalty that you give shrinks them toward zero. One that is chosen from the data only picks
    the edges, whose weights are then fitted without it.

    `estimate` is `partial_correlation`. Only a bootstrap or a posterior fit gives it intervals.

    Attributes:
        penalty: as given, or as chosen.
        converged: whether the solution, and any path that chose it, reached its tolerance.
    """

    penalty: float
    converged: bool
    _correlation: np.ndarray
    _precision: np.ndarray
    _path: pd.DataFrame
    _how_penalised: str
    # The same analysis of another fit of these columns alone.
    _again: Callable[[Fit], "Network"]

    @property
    def partial_correlation(self) -> pd.DataFrame:
        """Columns × columns, and exactly 0 where there is no edge."""
        return self.estimate

    @property
    def precision(self) -> pd.DataFrame:
        """The fitted inverse of the correlation matrix, which is 0 where there is no edge."""
        return labelled_matrix(self._precision, *self.estimate.axes)

    @property
    def correlation(self) -> pd.DataFrame:
        """The matrix that the graphical lasso was given."""
        return labelled_matrix(self._correlation, *self.estimate.axes)

    @property
    def edges(self) -> pd.DataFrame:
        """A row for each edge, strongest first: first, second, partial_correlation."""
        return self.tidy()[["first", "second", "partial_correlation"]]

    @property
    def path(self) -> pd.DataFrame:
        """Each penalty tried, with its edges, criterion and misfit; empty if one was given."""
        return self._path.copy()

    @property
    def centrality(self) -> pd.DataFrame:
        """Each column's strength and expected influence: its edges' sum, without and with signs."""
        return centrality(self.estimate)

    def stability(self, replicates: int = 40, *, seed: Seed = 0) -> Stability:
        """How well `centrality` survives dropping rows, over `replicates` refits for each share."""
        with self._origin.fits[0].resources.on_main_device():
            return stability(self, self._again, replicates, seed)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """`edges`, with their standard errors and intervals if they have any."""
        table = super().tidy(level).rename(columns={"estimate": "partial_correlation"})
        columns = ["first", "second", "partial_correlation"]
        columns += ["se", "lower", "upper"] if self._main.distribution.has_errors else []
        table = table.loc[table["partial_correlation"] != 0, columns]
        return table.sort_values("partial_correlation", key=abs, ascending=False, ignore_index=True)

    def _findings(self, level: float) -> list[str]:
        sampled = isinstance(self._main.distribution, PosteriorDraws)
        return [
            f"It has {len(self.edges):,} of {self._main.size:,} edges.",
            f"Penalty: {self.penalty:.4g}{self._how_penalised}",
            "The weights are refitted without the penalty."
            if len(self._path)
            else "The penalty shrinks the weights toward zero.",
            *["The intervals take the choice of edges as given."]
            * (sampled and bool(len(self._path))),
        ]

    def _tables(self, level: float) -> list[SummaryTable]:
        table = SummaryTable.with_intervals(self.tidy(level), level)
        caption = f"The {_SHOWN} strongest edges" if len(table.data) > _SHOWN else ""
        return [SummaryTable(table.data, table.shown.head(_SHOWN), caption)]

    def _details(self) -> dict[str, object]:
        return {"penalty": self.penalty, "converged": self.converged}

    def _pooled_with(self, results: Sequence[Self]) -> Self:
        return replace(
            self,
            penalty=float(np.mean([one.penalty for one in results])),
            converged=all(one.converged for one in results),
            _correlation=np.mean([one._correlation for one in results], axis=0),
            _precision=np.mean([one._precision for one in results], axis=0),
            _path=pd.concat([one._path for one in results], ignore_index=True),
        )


def network(
    fit: Fit, columns: Columns | None, penalty: float | None, gamma: float, weighted: bool
) -> Network:
    chosen = choose_columns(fit.table, columns)
    _check_number("gamma", gamma)
    if penalty is not None:
        _check_number("penalty", penalty)
    again = partial(network, columns=None, penalty=penalty, gamma=gamma, weighted=weighted)
    block, size = fit.block(chosen), len(chosen)
    if_flagged = "An unseen pair gets no edge. One at the boundary can distort its neighbours."
    if_projected = "The network is of that matrix, and is unreliable at a penalty near 0."
    notes = flagged_pair_notes(fit, chosen, if_flagged) + projection_notes(fit, block, if_projected)

    relative_penalty = np.where(fit.unseen(chosen), np.inf, 1 - np.eye(size))
    if weighted or penalty is None:
        # A pair's noise is one over the number of rows of two normal columns that would be as
        # informative.
        variances = pair_variances(fit, chosen)
        noise = variances / normal_variance(fit, chosen)
        known = np.isfinite(noise)
        if weighted and known.any():
            relative_penalty[known] = np.sqrt(noise[known] / np.median(noise[known]))
        notes += precision_notes(fit) + ([] if weighted else _noisy_pair_notes(fit, chosen, noise))

    start = Graph(np.eye(size), np.zeros((size, size)), np.array(1.0), np.array(True))  # type: ignore[arg-type]
    path: list[PathStep] = []
    if penalty is None:
        rows = fit.shared_rows[chosen, chosen].max()
        edge_costs = noise * (np.log(rows) + 4 * gamma * np.log(size))
        # Projection moves correlations by more than their noise, so their misfit says nothing.
        variances = np.full_like(variances, np.inf) if block.projected else variances
        penalty, start, path = choose_graph(
            block.matrix, relative_penalty, edge_costs, variances, start
        )
        penalties = only_edges_of(start)
    else:
        penalties = scaled(penalty, relative_penalty)
    graph = run(graphical_lasso, block.matrix, penalties, start)
    converged = bool(start.converged and graph.converged)
    if not converged:
        text = (
            "The graphical lasso did not converge, so its edges are rough. Give a larger penalty, "
            "or drop one of each pair of nearly copied columns."
        )
        notes.append(note("not_converged", text))

    statistic = Statistic(
        _edge_weights, (penalties, graph), derivative=Derivative.NONE, at_mean=True
    )
    point = fit.point(chosen, block.matrix, partial_correlations(graph.precision))
    layout = PairLayout.of(labels(fit.names(chosen)))
    how = ", weighted by pair" if weighted else ""
    return Network(
        _parts={"partial_correlation": Part(fit.uncertainty.propagate(statistic, point), layout)},
        _origin=Origin.of(
            f"Latent network of {size} columns", fit, chosen, estimand="Edge weight", at_mean=True
        ),
        notes=(*notes, *convergence_notes(fit, chosen)),
        penalty=float(penalty),
        converged=converged,
        _correlation=block.matrix,
        _precision=graph.precision,
        _path=pd.DataFrame(path, columns=PathStep._fields),
        _how_penalised=how + (f", chosen by extended BIC with gamma={gamma:g}" if path else ""),
        _again=again,
    )


def _noisy_pair_notes(fit: Fit, columns: list[int], noise: np.ndarray) -> list[Note]:
    """Pairs so much noisier than the rest that their false edges would come first."""
    known = np.isfinite(noise)
    if not known.any():
        return []
    limit = max(1 / _FEWEST_ROWS, 10 * np.median(noise[known]))
    pairs = NamedPairs.marked(fit.table, known & (noise > limit), columns)
    text = (
        f"These pairs hold less information than {_FEWEST_ROWS} rows of normal columns: {pairs}. "
        "Under one penalty for all pairs, their noise can give false edges or crowd out true "
        "ones. Use " + option("weighted", True) + "."
    )
    return [note("noisy_pairs", text, pairs.columns)] if pairs else []


def _check_number(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(option(name, value) + " is not a finite number of at least 0.")
