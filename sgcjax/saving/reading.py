"""Putting a fit together from its file, which may be damaged or may not be ours."""

import math
import os
import tokenize
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sgcjax._errors import InputError
from sgcjax._messages import option
from sgcjax.core.parameters import Parameters
from sgcjax.core.probit import N_KNOTS
from sgcjax.data import limits
from sgcjax.data.aliases import FilePath
from sgcjax.data.column import KINDS, MISSING, Column
from sgcjax.data.covariates import COVARIATE_KINDS, Covariate, Covariates
from sgcjax.data.defaults import PRIOR_ROWS
from sgcjax.data.omissions import CAUSES, Omission
from sgcjax.data.table import Design, Table
from sgcjax.data.values import objects
from sgcjax.estimators.adjusted.columns import ColumnFits
from sgcjax.estimators.bayes.estimator import BayesEstimator
from sgcjax.estimators.bayes.posterior import Posterior
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.likelihood.estimator import LikelihoodEstimator
from sgcjax.estimators.margins import Transformation
from sgcjax.estimators.pairs.pairwise import Pairwise
from sgcjax.estimators.pairs.status import Status
from sgcjax.estimators.rank import RankEstimator
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.resources import Resources
from sgcjax.saving.archive import DESIGN, PAIRWISE, SAMPLING, VERSION, read_array, read_header
from sgcjax.saving.labels import from_json
from sgcjax.uncertainty.sources import NOT_AT_MODE, NoUncertainty

_MOST_BYTES_PER_VALUE = 16
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    ArithmeticError,
    SyntaxError,
    tokenize.TokenError,
)


class _PastBudgetError(InputError):
    """A file that may be whole, but is too large to open."""


def read_fit(path: FilePath, resources: Resources) -> Fit:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a saved model, not a {type(path).__name__}.")
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            header = read_header(archive)
            if header["version"] <= VERSION:
                fit = _Reader(archive, header).fit(resources)
                if not 0 <= (overfit := float(header.get("overfit", 0))) < math.inf:
                    raise ValueError("its fit contradicts itself")
                return replace(fit, choice=str(header.get("choice", "")), overfit=overfit)
    except _PastBudgetError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or is not a model that sgcjax saved ({error}). "
            "Copy it again from its source, or fit and save the model again."
        ) from error
    raise InputError(
        f"{path} was saved by a newer sgcjax ({header.get('written_by')}) in format version "
        f"{header['version']}, and this one reads up to version {VERSION}. Upgrade sgcjax."
    )


class _Reader:
    """Puts a fit together. It checks that the parts agree before it allocates any of them."""

    def __init__(self, archive: zipfile.ZipFile, header: dict[str, Any]) -> None:
        self.archive, self.header, self.size = archive, header, len(header["columns"])
        if (
            type(header["n_rows"]) is not int
            or header["n_rows"] < 1
            or self.size < 2 - ("covariates" in header)
        ):
            raise ValueError("it has too few rows or columns")
        limits.check_size(header["n_rows"], self.size)
        self.rows = header["n_rows"] if header["has_rows"] else 0

    def array(
        self, name: str, *shape: int, kinds: str = "biuf", itemsize: int = _MOST_BYTES_PER_VALUE
    ) -> np.ndarray:
        """The array of this shape. Without a shape, it is a vector of a column's values."""
        # A censored column can have one more value at each end than it has rows.
        most_values = math.prod(shape) if shape else self.header["n_rows"] + 2
        return read_array(self.archive, name, shape, most_values, kinds, itemsize)

    def fit(self, resources: Resources) -> Fit:
        header, size, floor = self.header, self.size, float(self.header["floor"])
        pairs: dict[str, Any] = {n: self.array(f"pairwise/{n}", size, size) for n in PAIRWISE}
        if not (0 < floor < 1 and np.isin(pairs["status"], list(Status)).all()):
            raise ValueError("its pairwise estimates contradict themselves")
        table = self.table()
        n_terms = 0 if table.covariates is None else len(table.covariates.centre)
        fits = self.column_fits(n_terms) if table.adjusted else None
        ranks = RankStatistics(table, resources, Pairwise(**pairs), fits)
        if "posterior" in header:
            return self.sampled(ranks, floor, n_terms)
        if "likelihood" not in header:
            return RankEstimator(floor).assemble(ranks)
        correlation = self.array("likelihood/correlation", size, size)
        slopes = self.array("likelihood/slopes", size, n_terms) if n_terms else None
        if header["version"] < 4:
            transformations, slopes = self.rescaled_margins(ranks, slopes)
        else:
            transformations = [self.transformation(index) for index in range(size)]
        fit = LikelihoodEstimator(floor, self.prior_rows).assemble(
            ranks,
            Parameters(correlation, slopes),
            transformations,
            header["likelihood"]["converged"],
            header["likelihood"]["iterations"],
        )
        if header["likelihood"].get("at_mode", False):
            return fit
        return replace(fit, uncertainty=NoUncertainty(NOT_AT_MODE), influence=None)

    @property
    def prior_rows(self) -> float:
        if not 0 < (rows := float(self.header.get("prior_rows", PRIOR_ROWS))) < math.inf:
            raise ValueError("its prior contradicts itself")
        return rows

    def transformation(self, index: int) -> Transformation:
        points = self.array(f"likelihood/transformations/{index}", 2, N_KNOTS, kinds="f")
        points = points[:, ~np.isnan(points[0])]
        if not (points.size and np.isfinite(points).all() and (np.diff(points) > 0).all()):
            raise ValueError("its columns' transformations contradict themselves")
        return Transformation(*points)

    def rescaled_margins(
        self, ranks: RankStatistics, slopes: np.ndarray | None
    ) -> tuple[list[Transformation], np.ndarray | None]:
        """Up to version 3, a likelihood fit gave each column's own margin a mean and a scale."""
        mean, scale = (self.array(f"likelihood/{name}", self.size) for name in ("mean", "scale"))
        own = ranks.transformations or [Transformation(np.arange(2.0), np.arange(2.0))] * self.size
        return [
            Transformation(knots, (values - mean[index]) / scale[index])
            for index, (knots, values) in enumerate(own)
        ], None if slopes is None else slopes / scale[:, None]

    def sampled(self, ranks: RankStatistics, floor: float, n_terms: int) -> Fit:
        entry, size = self.header["posterior"], self.size
        chains, draws, seed = (entry[name] for name in SAMPLING)
        if not all(type(count) is int for count in (chains, draws, seed)) or min(chains, draws) < 2:
            raise ValueError("its chains contradict themselves")
        shapes = {
            "pairs": [size * (size - 1) // 2],
            "values": [size, N_KNOTS],
            "slopes": [size, n_terms],
        }
        # Reading an array takes twice its size, for a moment.
        needed = 6 * chains * draws * sum(map(math.prod, shapes.values()))
        if needed > ranks.resources.memory:
            raise _PastBudgetError(
                f"The draws of this saved model need {needed / 1e9:.3g} GB, which is past the "
                "memory budget. Raise " + option("memory") + "."
            )
        drawn = {
            name: self.array(f"posterior/{name}", chains, draws, *shape, kinds="f", itemsize=4)
            for name, shape in shapes.items()
        }
        knots = self.array("posterior/knots", size, N_KNOTS)
        n_knots = self.array("posterior/n_knots", size, kinds="i")
        if not (
            all(np.isfinite(array).all() for array in drawn.values())
            and (np.diff(knots) > 0).all()
            and np.isin(n_knots, range(1, N_KNOTS + 1)).all()
        ):
            raise ValueError("its draws contradict themselves")
        return BayesEstimator(floor, chains, draws, seed, self.prior_rows).assemble(
            ranks,
            Posterior(**drawn, knots=knots, n_knots=n_knots),
            self.array("posterior/unsettled", size, kinds="b"),
            int(entry["sweeps"]),
        )

    def table(self) -> Table:
        header, design = self.header, None
        if "design" in header:
            weights = self.array("design/weights", self.rows)
            groups = [self.array(f"design/{name}", self.rows, kinds="iu") for name in DESIGN[1:]]
            if any(((each < 0) | (each >= self.rows)).any() for each in groups):
                raise ValueError("its design contradicts itself")
            sources = {role: from_json(source) for role, source in header["design"].items()}
            design = Design(weights, groups[0], groups[1], sources)
        columns = tuple(
            self.column(f"columns/{at}", entry) for at, entry in enumerate(header["columns"])
        )
        left_out, n_unused = (
            tuple(map(from_json, header["left_out"])),
            int(header.get("n_unused", 0)),
        )
        covariates = self.covariates(header["covariates"]) if "covariates" in header else None
        omitted = tuple(
            Omission(from_json(name), cause, tuple(map(from_json, repeats)))
            for name, cause, repeats in header.get("omitted", ())
        )
        if any(each.cause not in CAUSES for each in omitted):
            raise ValueError("a column is left out for an unknown cause")
        return Table(
            columns,
            header["n_rows"],
            design,
            left_out,
            header["has_rows"],
            covariates,
            n_unused,
            omitted,
        )

    def column(self, folder: str, entry: dict[str, Any]) -> Column:
        if "levels" in entry:
            values = objects(map(from_json, entry["levels"]))
        else:
            values = self.array(f"{folder}/values")
        codes = self.array(f"{folder}/codes", self.rows, kinds="i")
        if entry["type"] not in KINDS or ((codes < MISSING) | (codes >= len(values))).any():
            raise ValueError(f"{folder} contradicts itself")
        return Column(
            from_json(entry["name"]),
            entry["type"],
            values,
            codes,
            self.array(f"{folder}/counts", len(values)),
            from_json(entry["label"]),
            entry["declared"],
            tuple(map(from_json, entry["missing_codes"])),
            self.array(f"{folder}/censoring", self.rows, kinds="i")
            if entry.get("censored")
            else None,
            self.column(f"{folder}/event", entry["event"]) if "event" in entry else None,
        )

    def covariate(self, folder: str, entry: dict[str, Any]) -> Covariate:
        column, leaders, modelled = self.column(folder, entry), None, None
        if "leaders" in entry:
            leaders = np.array(entry["leaders"], int).reshape(len(column.values))
        if "modelled" in entry:
            modelled = self.column(f"{folder}/modelled", entry["modelled"])
        return Covariate(column, entry["kind"], np.array(entry["knots"], float), leaders, modelled)

    def covariates(self, entry: dict[str, Any]) -> Covariates:
        limits.check_terms(len(entry["variables"]))
        variables = tuple(
            self.covariate(f"covariates/{at}", own) for at, own in enumerate(entry["variables"])
        )
        terms = tuple(tuple(map(int, term)) for term in entry["terms"])
        sizes = [len(one.labels) for one in variables]
        n_terms = sum(math.prod(sizes[at] for at in term) for term in terms)
        limits.check_terms(n_terms)
        if not n_terms or any(one.kind not in COVARIATE_KINDS for one in variables):
            raise ValueError("its covariates contradict themselves")
        centre = self.array("covariates/centre", n_terms)
        return Covariates(
            variables, terms, centre, self.array("covariates/covariance", n_terms, n_terms)
        )

    def column_fits(self, n_terms: int) -> ColumnFits:
        widths = {"knots": [N_KNOTS], "values": [N_KNOTS], "n_knots": [], "converged": []}
        widths |= {"slopes": [n_terms], "undetermined": [n_terms]}
        fits = ColumnFits(
            **{
                name: self.array(f"column_fits/{name}", self.size, *own)
                for name, own in widths.items()
            }
        )
        rising = (np.diff(fits.knots) > 0).all() and (np.diff(fits.values) > 0).all()
        if not rising or not np.isin(fits.n_knots, range(1, N_KNOTS + 1)).all():
            raise ValueError("its columns' transformations contradict themselves")
        return fits
