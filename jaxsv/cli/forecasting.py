"""The forecast command."""

from argparse import Namespace
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import jaxsv
from jaxsv.cli import choices, future, holdings, output, sources
from jaxsv.cli.parser import READING
from jaxsv.inference.forecasting.portfolio import MOST_GROWTH
from jaxsv.inputs import portfolios
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.units import MONEY, UNKNOWN, unit_of
from jaxsv.models import arguments
from jaxsv.results import tables
from jaxsv.results.risk import tail_of

MOST_WEIGHTS = 10  # in a title
SHORT_NOTE = (
    f"A short position's price counts as rising at most {MOST_GROWTH} times, since its mean loss "
    "would otherwise be infinite."
)


def forecast(options: Namespace) -> int:
    output.check_outputs(options, [options.file, *holdings.files_of(options)])
    arguments.as_count("--steps", options.steps, 1)
    samples = arguments.as_count("--samples", options.samples, 1, 10**8)
    list(map(tail_of, options.level))
    tables.check_per_year(options.per_year)
    fitted = None
    if sources.is_saved(options.file):
        reads = holdings.files_of(options) or (options.future and "=" not in options.future[0])
        useful = (*READING, "regressor_kind", "splits") if reads else ()
        fitted = sources.load(options, options.file, "seed", *useful)
        model, observations = fitted.model, Observations(fitted.y, fitted.x, fitted.w)
    else:
        model = choices.model_to_fit(options)
        observations = sources.read(options, options.file, model)
        model = choices.settled(options, model, observations)
    y, ahead = observations.y, future.read(options, observations)
    y = y if model.is_multivariate or y.ndim == 1 else y.iloc[:, 0]
    held, given = holdings.read(options, y), holdings.scenario(options, y)
    _amounts(held, y)  # before the fit
    fits: dict[Hashable, jaxsv.Fit]
    fits = {None: fitted} if fitted else sources.fit_each(options, model, observations)
    found = {
        name: own.forecast(options.steps, **ahead, given=given, samples=samples, seed=options.seed)
        for name, own in fits.items()
    }
    parts = {name: _report(options, fits[name], own, held) for name, own in found.items()}
    shown = held if y.ndim == 2 or options.positions else {}
    drawings = {
        name: partial(own.plot, **shown)
        if options.plot_kind == "fan"
        else partial(own.plot_contributions, options.level[0], options.steps, **held)
        for name, own in found.items()
    }
    output.report(options, *output.together(parts), drawings)
    return output.status(fits)


def _report(
    options: Namespace, fitted: jaxsv.Fit, found: jaxsv.Forecast, held: Mapping[str, Any]
) -> tuple[str, dict, pd.DataFrame]:
    table, y, kind = found.summary(), fitted.y, "positions" if options.positions else "weights"
    amounts = _amounts(held, y)
    unit = MONEY if options.positions else unit_of(y) or UNKNOWN
    each = [found.risk(options.level, step, **held) for step in table.index]
    losses = {
        level: pd.DataFrame([own.iloc[place] for own in each], table.index)
        for place, level in enumerate(options.level)
    }
    content: dict[str, Any] = output.about(fitted.model, y) | {
        "dates": None if found.dates is None else list(map(show, found.dates)),
        "level": options.level[0],
        kind: amounts,
        "holdings": dict(zip(output.assets_of(y), amounts, strict=True)),
        "given": found.given,
        "forecast": table,
        "term_structure": (term := found.term_structure(per_year=options.per_year)),
        "term_structure_unit": term.attrs["unit"],
        "risk": losses[options.level[0]],
        "risk_by_level": losses,
        "risk_unit": unit,
        "converged": fitted.converged,
        "problems": list(map(output.in_flags, fitted.problems)),
    }
    texts = [repr(found)]
    if options.per_year:
        texts.append(
            f"Volatility up to each horizon, in {term.attrs['unit']}\n{_shown(term, None)}"
        )
    for level, own in losses.items():
        title = f"Losses up to each step, in {unit}, at {_level(level)}{_describe(amounts, kind)}"
        texts.append(f"{title}\n{_shown(own, unit)}")
    for level in options.level if options.contributions else ():
        parts = found.contributions(level, options.steps, **held)
        errors = {f"{name}_error": own for name, own in parts.attrs["errors"].items()}
        parts = parts.assign(**errors).set_axis(output.assets_of(y))
        content.setdefault("contributions", {})[level] = parts
        title = f"Each asset's part of the {options.steps}-step loss, in {unit}, at {_level(level)}"
        texts.append(f"{title}\n{_shown(parts, unit)}")
    if options.positions and amounts.min() < 0:
        texts.append(SHORT_NOTE)
        content["note"] = SHORT_NOTE
    if len(amounts) > 1 and found.given is None:
        content["minimum_variance_weights"] = found.minimum_variance_weights()
    first, *others = losses
    columns = [table.set_axis(table.columns.to_flat_index(), axis=1), losses[first]]
    columns += [losses[level].add_suffix(f" {level:g}") for level in others]
    return "\n\n".join(texts), content, pd.concat(columns, axis=1)


def _amounts(held: Mapping[str, Any], y: pd.Series | pd.DataFrame) -> np.ndarray:
    given = held.get("weights"), held.get("positions"), held.get("unit")
    return portfolios.as_holdings(*given, y).amounts


def _level(level: float) -> str:
    return f"the {100 * (1 - tail_of(level)):g}% level"


def _describe(amounts: np.ndarray, kind: str) -> str:
    form = "{:,.10g}".format if kind == "positions" else "{:.3g}".format
    if len(amounts) > MOST_WEIGHTS:
        return (
            f", with the {kind} given"
            if np.ptp(amounts)
            else f", with {kind} of {form(amounts[0])}"
        )
    several = len(amounts) > 1 or kind == "positions"
    return (
        f", with {kind} {('; ' if kind == 'positions' else ', ').join(map(form, amounts))}"
        * several
    )


def _shown(table: pd.DataFrame, unit: str | None) -> str:
    large = unit == MONEY and table.abs().max(axis=None) >= 1000
    return table.to_string(float_format=("{:,.0f}" if large else "{:#.4g}").format)
