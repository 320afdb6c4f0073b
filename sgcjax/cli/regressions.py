"""Commands with an outcome: regress, pcr, effect and check."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import sgcjax
from sgcjax.cli import options
from sgcjax.cli.options import command

if TYPE_CHECKING:
    from sgcjax import Estimates, Model
    from sgcjax.cli.job import Job


def _fit_with(
    job: Job, outcomes: list[Any], listed: list[Any] | None, held: Sequence[Any] = ()
) -> tuple[Model, list[Any]]:
    """A model of the outcomes, the `held` columns and the `listed` ones, by default the rest."""
    fixed = [*outcomes, *held]
    needed = [*fixed, *(listed or ())]
    if len(set(needed)) == 1 < len(needed):
        raise click.UsageError("The outcome is its own predictor. Name another column.")
    model = job.source.fitted(needed, only=listed is not None, modelled=outcomes)
    chosen = job.source.selection(model, fixed) if listed is None else listed
    job.source.warn_of_uncensored(model, [*fixed, *chosen])
    return model, chosen


@command(
    options.names("--outcome", "The column to explain, or several.", required=True),
    options.PREDICTORS,
    click.option("--marginal", is_flag=True, help="One regression for each predictor."),
    options.names("--adjust", "Columns that every marginal regression holds fixed."),
    options.names("--wald", "Test that all of these coefficients are zero."),
    click.option("--classical", is_flag=True, help="Do not adjust that test for few rows."),
    *options.PENALTY,
    options.LEVEL,
    options.VARIANCE,
    *options.TABLE,
    options.plot("marginal beside joint coefficients"),
    *options.FIT,
    examples=[
        "study.csv --outcome died",
        "study.csv --outcome died --predictors age,crp --plot forest.pdf -o table.xlsx",
        "study.csv --outcome died --marginal --adjust age --format json",
        "study.csv --outcome died --penalty lasso",
        "study.csv --outcome months --censored months died --covariates sex,site --spline age",
    ],
)
def regress(
    job: Job,
    outcome: Sequence[str],
    predictors: Sequence[str],
    marginal: bool,
    adjust: Sequence[str],
    wald: Sequence[str],
    classical: bool,
    penalty: str | None,
    strength: float | None,
    level: float,
    variance: str,
    plot: Path | None,
) -> None:
    """Regress an outcome on predictors, on the latent scale."""
    if adjust and not marginal:
        raise click.UsageError("--adjust goes with --marginal. Otherwise list it in --predictors.")
    if (marginal or wald) and (penalty or strength is not None):
        raise click.UsageError("--penalty and --strength do not go with --marginal or --wald.")
    if classical and not wald:
        raise click.UsageError("--classical goes with --wald.")
    source = job.source
    outcomes, held = source.names(outcome, "--outcome"), source.names(adjust, "--adjust")
    tested = source.names(wald, "--wald")
    if len(outcomes) > 1 and tested:
        raise click.UsageError("--wald takes one outcome at a time.")
    listed = source.names(predictors, "--predictors") or None
    model, chosen = _fit_with(job, outcomes, listed, held)
    target = outcomes[0] if len(outcomes) == 1 else outcomes
    result: Estimates
    if marginal:
        result = model.marginal(target, chosen, held, variance=variance)
    else:
        result = model.regress(target, chosen, variance, penalty=penalty, strength=strength)
    series = {"Marginal" if marginal else penalty.title() if penalty else "Joint": result}
    if plot and not marginal and len(outcomes) == 1 and set(chosen) - set(model.covariates):
        series = {"Marginal": model.marginal(target, chosen, variance=variance)} | series
    drawn = series if len(series) > 1 else result
    job.plot(plot, lambda: sgcjax.plot.forest(drawn, level=level, labels=model.labels))
    summary = result.summary(level)
    if tested:
        test = result.wald(tested, method="classical" if classical else None)
        statistic = f"F({test.df}, {test.denominator_df:g})"
        statistic = f"χ²({test.df})" if test.denominator_df == float("inf") else statistic
        line = f"{', '.join(map(str, tested))}: {statistic} = {test.statistic:.3f}"
        heading = [*summary.heading, f"Wald test of {line}, p = {test.pvalue:.3g} ({test.method})"]
        fields = {name: value for name, value in vars(test).items() if name != "notes"}
        notes = [*summary.notes, *test.notes]
        summary = sgcjax.Summary(
            heading, summary.tables, notes, {**summary.details, "wald": fields}
        )
    job.show_summary(summary)


@command(
    options.OUTCOME,
    options.PREDICTORS,
    options.components("up to 5"),
    click.option("--by-predictor", is_flag=True, help="Map the coefficients back to predictors."),
    options.LEVEL,
    options.VARIANCE,
    *options.TABLE,
    options.plot("the coefficients"),
    *options.FIT,
    examples=["study.csv --outcome died --components 3", "study.csv --outcome died --by-predictor"],
)
def pcr(
    job: Job,
    outcome: str,
    predictors: Sequence[str],
    components: float | None,
    by_predictor: bool,
    level: float,
    variance: str,
    plot: Path | None,
) -> None:
    """Regress an outcome on the predictors' principal components."""
    target = job.source.name(outcome, "--outcome")
    model, chosen = _fit_with(job, [target], job.source.names(predictors, "--predictors") or None)
    whole = model.pcr(target, chosen, components, variance=variance)
    result = whole.by_predictor if by_predictor else whole
    job.plot(plot, lambda: sgcjax.plot.forest(result, level=level))
    job.show_summary(result.summary(level), **({"r2": whole.r2} if by_predictor else {}))


@command(
    options.OUTCOME,
    click.option("--predictor", required=True, metavar="NAME", help="The column that moves."),
    click.option("--from", "start", required=True, metavar="VALUE", help="Its first value."),
    click.option("--to", "end", required=True, metavar="VALUE", help="Its second value."),
    options.names("--adjust", "Columns held at their medians.  [default: all the others]"),
    click.option("--unadjusted", is_flag=True, help="Hold no column at its median."),
    click.option("--at", nargs=2, multiple=True, metavar="NAME VALUE", help="Hold a column here."),
    click.option("--quantile", type=float, multiple=True, help="Of the outcome.  [default: 0.5]"),
    options.CUTS,
    options.AVERAGE,
    click.option(
        "--scale",
        type=click.Choice(["difference", "ratio", "odds"]),
        default="difference",
        show_default=True,
        help="How to compare the two.",
    ),
    options.LEVEL,
    *options.TABLE,
    options.plot("the changes"),
    *options.FIT,
    examples=[
        "study.csv --outcome died --predictor age --from 60 --to 80",
        "study.csv --outcome crp --predictor smoker --from no --to yes --at age 70",
        "trial.csv --outcome months --censored months died --covariates arm "
        "--predictor arm --from 0 --to 1 --cuts 60 --average",
    ],
)
def effect(
    job: Job,
    outcome: str,
    predictor: str,
    start: str,
    end: str,
    adjust: Sequence[str],
    unadjusted: bool,
    at: Sequence[tuple[str, str]],
    quantile: Sequence[float],
    cuts: Sequence[float],
    average: bool,
    scale: str,
    level: float,
    plot: Path | None,
) -> None:
    """Show a predictor's effect on the outcome's own scale."""
    from sgcjax.cli.source import typed

    if adjust and unadjusted:
        raise click.UsageError("Give --adjust or --unadjusted, not both.")
    source = job.source
    target, moved = source.name(outcome, "--outcome"), source.name(predictor, "--predictor")
    values = {source.name(name, "--at"): typed(value) for name, value in at}
    listed = [] if unadjusted else source.names(adjust, "--adjust") or None
    model, held = _fit_with(job, [target], listed, [moved, *values])
    ends = typed(start), typed(end)
    result = model.effect(
        target,
        moved,
        *ends,
        adjust=held,
        at=values,
        quantile=quantile or None,
        cuts=cuts or None,
        average=average,
        scale=scale,
    )
    job.plot(plot, lambda: sgcjax.plot.forest(result, level=level))
    job.show_summary(result.summary(level))


@command(
    click.option(
        "--outcome", metavar="NAME", help="Check what relates to it.  [default: all pairs]"
    ),
    options.PREDICTORS,
    *options.TABLE,
    options.plot("observed beside fitted shares"),
    *options.FIT,
    examples=["study.csv --outcome died --plot check.png", "study.csv --columns q1,q2,q3"],
)
def check(job: Job, outcome: str | None, predictors: Sequence[str], plot: Path | None) -> None:
    """Test whether the model describes the data."""
    source = job.source
    if outcome is None:
        if predictors:
            raise click.UsageError("--predictors needs an --outcome. Otherwise use --columns.")
        model = source.of_columns()
        result = model.check(columns=source.selection(model))
    else:
        target = source.name(outcome, "--outcome")
        model, chosen = _fit_with(job, [target], source.names(predictors, "--predictors") or None)
        result = model.check(target, chosen)
    job.plot(plot, lambda: sgcjax.plot.check(result))
    job.show_summary(result.summary())
