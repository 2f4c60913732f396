"""The backtest command, for one model or for a comparison of several."""

import re
from argparse import Namespace
from collections.abc import Hashable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxsv
from jaxsv.cli import choices, holdings, output, sources
from jaxsv.cli.parser import pick
from jaxsv.cli.terminal import say
from jaxsv.inference.forecasting.baselines import Baseline
from jaxsv.inputs import portfolios
from jaxsv.inputs.backtests.outside import CASE, as_cases
from jaxsv.inputs.series import SeriesOrTable, names_of
from jaxsv.inputs.units import UNKNOWN, unit_of
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.readers.grids.formats import read_grid
from jaxsv.results.rivals import LOSSES

Report = tuple[str, dict, pd.DataFrame]

SETTINGS = ("expanding", "refit", "horizon", "level", "known_ahead", *sources.SAMPLING)


def backtest(options: Namespace) -> int:
    output.check_outputs(
        options,
        [
            options.file,
            options.realized,
            *holdings.files_of(options),
            *map(Path, filter(_is_file, options.models or ())),
        ],
    )
    if options.demean:
        raise ValueError("--demean would let each forecast see the future. Use --constant.")
    models = _models(options)
    outside = {name: _outside(options, name) for name in options.models or () if _is_file(name)}
    if sources.is_saved(options.file):
        raise ValueError(f"{options.file} is a saved fit, and a backtest starts from the data.")
    fitted = [own for own in models.values() if not isinstance(own, Baseline)]
    if len({own.is_multivariate for own in fitted}) > 1:
        raise ValueError("Models of one series cannot be compared with models of several.")
    y = (observations := sources.read(options, options.file, *models.values())).y
    window = sources.window_for(options, len(y))
    models = {name: choices.settled(options, own, observations) for name, own in models.items()}
    if realized := options.realized:
        reading = pick(options, "dayfirst")
        realized = jaxsv.read_returns(realized, columns="all", kind="returns", **reading)
        portfolios.as_realized(realized, y.index[window:], names_of(y))
    for own in fitted:  # before any of them is fitted
        own.with_regressors(0 if observations.x is None else observations.x.shape[1])
    settings = pick(options, *SETTINGS) | holdings.read(options, y, several=True)
    found = {}
    for name, model in models.items():
        if options.models:
            say(f"backtesting {name}")
        covariates = sources.past_of(observations)
        if isinstance(model, Baseline) and fitted:
            covariates |= {"x": None, "w": None}
        if options.models and not model.has_realized:
            covariates["realized"] = None
        if kept := getattr(options, "checkpoint", None):
            settings["checkpoint"] = output.path_for(kept, name if options.models else None)
        found[name] = jaxsv.backtest(model, y, **covariates, window=window, **settings)
    days = next((own.table.index for own in found.values()), y.index[window:])
    found |= {name: _on_days(name, own, days, options.horizon) for name, own in outside.items()}
    parts = {name: _report(models.get(name), y, past, realized) for name, past in found.items()}
    if options.models:
        *report, benchmark = _comparison(options, y, found, parts)
        drawing = partial(found[benchmark].plot_against, found, options.loss)
    else:
        report, drawing = (
            list(parts[options.model]),
            partial(found[options.model].plot, options.plot_kind),
        )
    output.report(options, report[0], report[1], report[2], {None: drawing})
    return 0 if all(past.converged for past in found.values()) else output.NOT_CONVERGED


def _models(options: Namespace) -> dict[str, Model | Baseline]:
    if not options.models:
        if options.against or options.loss != "auto":
            raise ValueError("--against and --loss are for a comparison, with --models.")
        return {options.model: choices.forecaster_from_flags(options)}
    own = ("model", "prior", "decay", *choices.flags())
    if idle := [flag for name, flag in options.for_fitting.items() if name in own]:
        raise ValueError(
            f"With --models, {idle[0]} would have no effect. Write as in sv+leverage+t."
        )
    if len(set(options.models)) < 2 or options.plot_kind != "breaches":
        raise ValueError("--models takes two or more, and --plot then draws their differences.")
    if options.against:
        arguments.check_choice("--against", options.against, options.models)
    if options.loss == "log_score" and "historical" in options.models:
        raise ValueError("historical has no log score. Compare by --loss fissler_ziegel.")
    return {
        name: choices.forecaster_from_words(name, options)
        for name in options.models
        if not _is_file(name)
    }


def _is_file(word: str) -> bool:
    """A model's words have a dot only within a number."""
    return bool(re.search(r"\.[a-zA-Z]|[/\\]", word))


def _outside(options: Namespace, name: str) -> dict[tuple[Hashable, float], pd.DataFrame]:
    """Its columns as they stand. Those that are not numbers, such as `breach`, are left out."""
    if read_grid(Path(name), None, None).rows([0])[0][:2] == CASE:  # as `_report` wrote it
        return as_cases(pd.read_csv(name, index_col=[0, 1, 2], converters={"portfolio": str}), 0)
    if np.size(options.level) > 1:
        raise ValueError(f"{name} has one level, so give --level just one.")
    table = jaxsv.read_returns(name, columns="all", kind="returns", **pick(options, "dayfirst"))
    return as_cases(table, np.ravel(options.level)[0])


def _on_days(
    name: str, tables: Mapping[Any, pd.DataFrame], days: pd.Index, horizon: int
) -> jaxsv.Backtest:
    if not all(len(days.intersection(table.index)) for table in tables.values()):
        raise ValueError(f"{name} has none of the days that are forecast. Check --window.")
    parts = {(own or "", level): table.reindex(days) for (own, level), table in tables.items()}
    return jaxsv.Backtest.from_table(pd.concat(parts, names=CASE), horizon=horizon)


def _cases(past: jaxsv.Backtest) -> list[dict[str, Any]]:
    return [
        {"portfolio": name, "level": level} for name in past.portfolios for level in past.levels
    ]


def _report(
    model: Model | Baseline | None, y: SeriesOrTable, past: jaxsv.Backtest, realized: object
) -> Report:
    """The JSON has the first level and portfolio at its top, and any others under "cases"."""
    texts, contents, tables = [], [], {}
    for case in _cases(past):
        table, summary, lights = (own := past.at(**case)).table, own.summary(), own.traffic_light()
        table = table.assign(pit=own.pit)
        texts.append(repr(own))
        if realized is not None:
            table = table.assign(loss=own.loss(realized))
            summary["mean_loss"] = table["loss"].mean()
            texts[-1] = (
                f"mean quasi-likelihood loss (QLIKE): {summary['mean_loss']:.5g}\n{texts[-1]}"
            )
        content = case | {"summary": summary, "verdict": own.verdict, "days": table}
        lights = lights.dropna()
        contents.append(content | {"traffic_light": lights.iloc[-1] if len(lights) else None})
        tables[own.portfolio or "", own.level] = table
    content = output.about(model, y) | {"risk_unit": unit_of(past.table) or UNKNOWN}
    content |= {"horizon": past.horizon, "converged": past.converged} | contents[0]
    if len(contents) == 1:
        return texts[0], content, table
    whole = pd.concat(tables, names=CASE)
    return "\n\n".join(texts), content | {"cases": contents}, whole


def _comparison(
    options: Namespace,
    y: SeriesOrTable,
    found: Mapping[str, jaxsv.Backtest],
    parts: Mapping[str, Report],
) -> tuple[Any, ...]:
    """The report, and the name of the first case's benchmark."""
    texts, contents, tables = [], [], {}
    for case in _cases(next(iter(found.values()))):
        pasts = {name: past.at(**case) for name, past in found.items()}
        table = jaxsv.compare(pasts, **pick(options, "loss", "against", "seed"))
        whose, attrs = "" if case["portfolio"] is None else f" for {case['portfolio']}", table.attrs
        title = (
            f"At the {100 * case['level']:g}% level{whose}, over {attrs['days']:,} days, by "
            f"{LOSSES[attrs['loss']][1]}, against {attrs['against']}"
        )
        shown = table.rename_axis(index=None, columns=None)
        verdicts = (
            f"{name}: {pasts[name].verdict.removeprefix('Verdict: ')}" for name in table.index
        )
        texts.append(
            "\n".join([title, shown.to_string(float_format="{:.4g}".format, na_rep="-"), *verdicts])
        )
        contents.append(case | attrs | {"comparison": table})
        tables[case["portfolio"] or "", case["level"]] = table
    content = output.about(None, y) | contents[0] | {"models": {k: v[1] for k, v in parts.items()}}
    if len(contents) > 1:
        content["cases"], table = contents, pd.concat(tables, names=CASE)
    return "\n\n".join(texts), content, table, contents[0]["against"]
