"""The file of a saved model: a ZIP archive of one JSON document and NumPy arrays.

docs/reference/saved-format.md describes it. A reader ignores entries that it does not know, so a
later release can add some under the same version. `VERSION` rises only if that would mislead.
"""

import io
import json
import math
import os
import tokenize
import zipfile
import zlib
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

import sgcjax
from sgcjax._atomic import replacing
from sgcjax._errors import InputError
from sgcjax._messages import option
from sgcjax.core.parameters import Margins, Parameters
from sgcjax.core.probit import N_KNOTS
from sgcjax.data import limits
from sgcjax.data.aliases import FilePath
from sgcjax.data.column import KINDS, MISSING, Column
from sgcjax.data.covariates import COVARIATE_KINDS, Covariate, Covariates
from sgcjax.data.table import Design, Table
from sgcjax.data.values import objects
from sgcjax.estimators.adjusted.columns import ColumnFits
from sgcjax.estimators.bayes.estimator import BayesEstimator
from sgcjax.estimators.bayes.posterior import Posterior
from sgcjax.estimators.fit import Fit
from sgcjax.estimators.likelihood import LikelihoodEstimator
from sgcjax.estimators.pairs.pairwise import Pairwise
from sgcjax.estimators.pairs.status import Status
from sgcjax.estimators.rank import RankEstimator
from sgcjax.estimators.statistics import RankStatistics
from sgcjax.runtime.resources import Resources
from sgcjax.saving.labels import from_json, to_json
from sgcjax.uncertainty.posterior import ParameterDraws

FORMAT = "sgcjax model"
VERSION = 3
# A model is written in the earliest version that can hold it, so that older releases can open it.
_PLAIN_VERSION, _ADJUSTED_VERSION = 1, 2
_HEADER = "model.json"
_PAIRWISE = ("tau", "correlation", "rows", "status")
_DESIGN = ("weights", "strata", "clusters")
_SAMPLING = ("chains", "draws", "seed")
_MOST_HEADER_BYTES = 32 * 10**6
_MOST_BYTES_PER_VALUE = 16
# A .npy file begins with a description of its array, which is well under this many bytes.
_MOST_NPY_PREFIX = 4096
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


def write_fit(fit: Fit, path: FilePath, rows: bool) -> None:
    header, arrays = _take_apart(fit, bool(rows) and fit.table.has_rows)
    text = json.dumps(header, indent=1).encode()
    if len(text) > _MOST_HEADER_BYTES:
        raise InputError(
            f"The names and labels of this model take {len(text):,} bytes, and a saved model can "
            f"hold {_MOST_HEADER_BYTES:,}. Shorten the labels, or replace them by numbers."
        )
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        _add(archive, _HEADER, text)
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            _add(archive, f"{name}.npy", buffer.getvalue())


def _add(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    # A bare ZipInfo has a fixed date, so one model always gives the same bytes.
    archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def _take_apart(fit: Fit, rows: bool) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    table, kept = fit.table, slice(None if rows else 0)
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": _ADJUSTED_VERSION if table.adjusted else _PLAIN_VERSION,
        "written_by": sgcjax.__version__,
        "n_rows": int(table.n_rows),
        "n_unused": int(table.n_unused),
        "has_rows": rows,
        "floor": float(fit.estimator.floor),
        "left_out": [to_json(name) for name in table.left_out],
    }
    header |= {"choice": fit.choice} if fit.choice else {}
    arrays = {f"pairwise/{name}": getattr(fit.pairwise, name) for name in _PAIRWISE}
    header["columns"] = [
        _column_entry(column, f"columns/{index}", kept, arrays)
        for index, column in enumerate(table.columns)
    ]
    if (covariates := table.covariates) is not None:
        header["covariates"] = {
            "terms": [list(map(int, term)) for term in covariates.terms],
            "variables": [
                _column_entry(one.column, f"covariates/{index}", kept, arrays)
                | {"kind": one.kind, "knots": one.knots.tolist()}
                for index, one in enumerate(covariates.variables)
            ],
        }
        arrays |= {
            "covariates/centre": covariates.centre,
            "covariates/covariance": covariates.covariance,
        }
    if (fits := fit.ranks.column_fits) is not None:
        arrays |= {f"column_fits/{name}": array for name, array in vars(fits).items()}
    if (design := table.design) is not None:
        header["design"] = {role: to_json(source) for role, source in design.sources.items()}
        arrays |= {f"design/{name}": getattr(design, name)[kept] for name in _DESIGN}
    if isinstance(fit.estimator, LikelihoodEstimator):
        header["likelihood"] = {"converged": fit.converged, "iterations": fit.iterations}
        correlation, (mean, scale, _), slopes = fit.parameters
        own = {"correlation": correlation, "mean": mean, "scale": scale, "slopes": slopes}
        arrays |= {f"likelihood/{name}": array for name, array in own.items() if array is not None}
    elif isinstance(fit.estimator, BayesEstimator) and isinstance(fit.uncertainty, ParameterDraws):
        settings = {name: getattr(fit.estimator, name) for name in _SAMPLING}
        header |= {"version": VERSION, "posterior": settings | {"sweeps": fit.iterations}}
        arrays |= {
            f"posterior/{own.name}": getattr(fit.posterior, own.name) for own in fields(Posterior)
        }
        arrays["posterior/unsettled"] = fit.uncertainty.unsettled
    elif not isinstance(fit.estimator, RankEstimator):
        raise NotImplementedError(f"The format has no place for a {fit.estimator.name} fit.")
    return header, arrays


def _column_entry(
    column: Column, folder: str, kept: slice, arrays: dict[str, np.ndarray]
) -> dict[str, Any]:
    """A column's entry in the header. Its arrays, with the `kept` rows, are added to `arrays`."""
    entry = {
        "name": to_json(column.name),
        "type": column.kind,
        "label": to_json(column.label),
        "declared": bool(column.declared),
        "missing_codes": [to_json(code) for code in column.missing_codes],
    }
    if column.values.dtype == object:
        entry["levels"] = [to_json(value) for value in column.values]
    else:
        arrays[f"{folder}/values"] = column.values
    arrays[f"{folder}/counts"] = column.counts
    arrays[f"{folder}/codes"] = column.codes[kept]
    if column.censoring is not None:
        entry["censored"], arrays[f"{folder}/censoring"] = True, column.censoring[kept]
    if column.event is not None:
        entry["event"] = _column_entry(column.event, f"{folder}/event", kept, arrays)
    return entry


def read_fit(path: FilePath, resources: Resources) -> Fit:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a saved model, not a {type(path).__name__}.")
    try:
        file = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            header = json.loads(_read_entry(archive, _HEADER, _MOST_HEADER_BYTES))
            if header["format"] != FORMAT:
                raise ValueError("it has another format")
            if header["version"] <= VERSION:
                fit = _Reader(archive, header).fit(resources)
                return replace(fit, choice=str(header.get("choice", "")))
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


def _read_entry(archive: zipfile.ZipFile, name: str, most_bytes: int) -> bytes:
    """An entry's content, with its checksum verified, unless it claims to be too large."""
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed in an unknown way")
    if entry.file_size > most_bytes:
        raise ValueError(f"{name} is larger than it can be")
    with archive.open(entry) as stream:
        # Asking for a size keeps an entry that understates it from being expanded in full.
        return stream.read(entry.file_size + 1)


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
        most_bytes = _MOST_NPY_PREFIX + itemsize * most_values
        stream = io.BytesIO(_read_entry(self.archive, f"{name}.npy", most_bytes))
        np.lib.format.read_magic(stream)
        found, _, dtype = np.lib.format.read_array_header_1_0(stream)
        fits = found == shape if shape else len(found) == 1 and 0 < found[0] <= most_values
        if dtype.kind not in kinds or not fits:
            raise ValueError(f"{name} has the wrong shape or type")
        stream.seek(0)
        return np.load(stream, allow_pickle=False)

    def fit(self, resources: Resources) -> Fit:
        header, size, floor = self.header, self.size, float(self.header["floor"])
        pairs: dict[str, Any] = {n: self.array(f"pairwise/{n}", size, size) for n in _PAIRWISE}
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
        mean, scale = (self.array(f"likelihood/{name}", size) for name in ("mean", "scale"))
        correlation = self.array("likelihood/correlation", size, size)
        slopes = self.array("likelihood/slopes", size, n_terms) if n_terms else None
        return LikelihoodEstimator(floor).assemble(
            ranks,
            Parameters(correlation, Margins(mean, scale, np.empty(0)), slopes),
            header["likelihood"]["converged"],
            header["likelihood"]["iterations"],
        )

    def sampled(self, ranks: RankStatistics, floor: float, n_terms: int) -> Fit:
        entry, size = self.header["posterior"], self.size
        chains, draws, seed = (entry[name] for name in _SAMPLING)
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
        return BayesEstimator(floor, chains, draws, seed).assemble(
            ranks,
            Posterior(**drawn, knots=knots, n_knots=n_knots),
            self.array("posterior/unsettled", size, kinds="b"),
            int(entry["sweeps"]),
        )

    def table(self) -> Table:
        header, design = self.header, None
        if "design" in header:
            weights = self.array("design/weights", self.rows)
            groups = [self.array(f"design/{name}", self.rows, kinds="iu") for name in _DESIGN[1:]]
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
        return Table(
            columns, header["n_rows"], design, left_out, header["has_rows"], covariates, n_unused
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

    def covariates(self, entry: dict[str, Any]) -> Covariates:
        limits.check_terms(len(entry["variables"]))
        variables = tuple(
            Covariate(
                self.column(f"covariates/{at}", own), own["kind"], np.array(own["knots"], float)
            )
            for at, own in enumerate(entry["variables"])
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
