"""The report: one HTML page that holds its own plots and needs no network."""

from collections.abc import Sequence
from importlib.resources import files

import pandas as pd

import sgcjax
from sgcjax import Model, Note
from sgcjax._extras import require
from sgcjax.output.analysis_sections import Analyses, Plan
from sgcjax.output.causes import by_cause


def render(model: Model, rows: pd.DataFrame | None, plan: Plan, warnings: Sequence[Note]) -> str:
    """The page. The caller adds to `warnings` as the analyses issue them.

    `rows` are the fitted ones, if they are at hand.
    """
    jinja2 = require("jinja2", "plot", "The report")
    sections, origins = [], ["Reading and fitting"] * len(warnings)
    for section in Analyses(model, rows, plan).sections():
        sections.append(section)
        origins += [section.title] * (len(warnings) - len(origins))
    template = files("sgcjax.output").joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(
        title=plan.title,
        overview=model.summary().heading,
        warnings=by_cause(warnings, origins, model.labels),
        sections=sections,
        sampled=model.is_posterior,
        version=sgcjax.__version__,
    )
