"""The commands other than forecast and backtest. Each returns its exit status."""

from argparse import Namespace
from collections.abc import Hashable, Mapping
from functools import partial

import jax
import numpy as np
import pandas as pd

import jaxsv
from jaxsv.cli import choices, new_days, output, sources
from jaxsv.cli.parser import pick
from jaxsv.cli.terminal import say
from jaxsv.inputs.units import with_unit
from jaxsv.jobs.updating import first_days
from jaxsv.models import arguments
from jaxsv.plots import series_plots
from jaxsv.results.covariances import covariances_of
from jaxsv.runtime.devices import float64
from jaxsv.runtime.memory import check_memory

Fits = Mapping[Hashable, jaxsv.Fit]


def fit(options: Namespace) -> int:
    output.check_outputs(options, [options.file])
    if sources.is_saved(options.file):
        if options.plot_kind != "volatility" and not options.plot:
            raise ValueError("--plot-kind would have no effect without --plot.")
        fitted = sources.load(options, options.file)
        choices.check_plot(options.plot_kind, fitted.model, "--plot-kind")
        return _report_fits({None: fitted}, options)
    model = choices.model_to_fit(options)
    choices.check_plot(options.plot_kind, model, "--plot-kind")
    observations = sources.read(options, options.file, model)
    model = choices.settled(options, model, observations)
    return _report_fits(sources.fit_each(options, model, observations), options)


def update(options: Namespace) -> int:
    output.check_outputs(options, [options.file])
    output.check_outputs(Namespace(**vars(options) | {"save": None}), [options.fit])
    fitted = sources.load(options, options.fit, *options.for_fitting)
    choices.check_plot(options.plot_kind, fitted.model, "--plot-kind")
    kept, new, changes = new_days.read(options, fitted)
    before = output.assets_of(fitted.y)
    same_assets = not options.assets or set(output.assets_of(new.y)) == set(before)
    if not changes and same_assets and (options.window or len(fitted.y)) >= len(fitted.y):
        say(f"{options.file} has no days after the fit's last, so the fit is as it was")
        return _report_fits({None: fitted}, options)
    counts = pick(options, *options.for_fitting.keys() & {"draws", "warmup", "thin", "seed"}, "ess")
    counts |= pick(options, "window") | ({"assets": "all"} if options.assets else {})
    later = first_days(fitted, kept).update(new.y, **new.covariates._asdict(), **counts)
    say(f"the fit had {len(fitted.y):,} days, and has {len(later.y):,}")
    return _report_fits({None: later}, options)


def plot(options: Namespace) -> int:
    fitted = sources.load(options, options.file)
    kinds = options.kinds or ["volatility"]
    if "all" in kinds:
        one = getattr(fitted.model, "assets", None) == 1
        kinds = [kind for kind in fitted._own_plot_kinds() if not (one and kind == "correlation")]
    for kind in set(kinds) - set(fitted._own_plot_kinds()):
        choices.check_plot(kind, fitted.model, "--kind")
    drawings = {kind if len(kinds) > 1 else None: partial(fitted.plot, kind) for kind in kinds}
    output.check_outputs(options, [options.file], list(drawings))
    output.draw(options, drawings)
    return output.status({None: fitted})


def demo(options: Namespace) -> int:
    output.check_outputs(options, [])
    try:
        from arch.data import sp500
    except ImportError:
        raise ValueError("The demo's data come with the arch package: pip install arch") from None
    y: pd.Series = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
    say(f"fitting {len(y):,} daily percent log returns of the S&P 500, less their mean")
    y = with_unit((y - y.mean()).rename("S&P 500"), "%")
    return _report_fits({None: jaxsv.fit(jaxsv.SV(leverage=True), y)}, options)


def compare(options: Namespace) -> int:
    output.check_outputs(options, options.files)
    if all(map(sources.is_saved, options.files)):
        fits = {str(path): sources.load(options, path, "seed") for path in options.files}
    elif len(options.files) == 1:
        extras = (
            options.regressors
            or options.vol_regressors
            or options.realized_variance
            or options.range
        )
        rivals = [] if extras else ["garch", "egarch"]
        names = options.models or ["sv", "sv+leverage", "sv+leverage+t", *rivals]
        models = {name: choices.model_from_words(name, options) for name in names}
        for model in models.values():
            arguments.check_likelihood(model, "evidence")
        if len({model.is_multivariate for model in models.values()}) > 1:
            raise ValueError("Models of one series cannot be compared with models of several.")
        if len({model.has_realized for model in models.values()}) > 1:
            raise ValueError("The evidence takes in the range, so every model needs it, or none.")
        observations, fits = sources.read(options, options.files[0], *models.values()), {}
        (y, x, *_), covariates = observations, sources.past_of(observations)
        for model in models.values():  # before any of them is fitted
            model.with_regressors(0 if x is None else x.shape[1])
        for name, model in models.items():
            say(f"fitting {name}")
            fits[name] = jaxsv.fit(model, y, **covariates, **pick(options, *sources.SAMPLING))
    else:
        raise ValueError("Give one file of prices or returns with --models, or saved fits alone.")
    say("estimating the evidence")
    table = jaxsv.compare(fits, dic=options.dic, seed=options.seed)
    text = table.to_string(
        float_format="{:.2f}".format, formatters={"bayes_factor": "{:.3g}".format}
    )
    output.report(
        options,
        text,
        {"comparison": table, "problems": {name: own.problems for name, own in fits.items()}},
        table,
        {None: partial(series_plots.plot_comparison, table)},
    )
    return output.status(fits)


def simulate(options: Namespace) -> int:
    output.check_outputs(options, [])
    model = choices.model_from_flags(options)
    params = dict(map(choices.parameter, options.param))
    model = model.for_params(params)
    check_memory(4 * options.n * sum(model.state_shape or (1,)), "The simulation", "observations")
    with float64():
        found = jaxsv.simulate(
            jax.random.key(arguments.as_seed(options.seed)), model, params, options.n
        )
        y, h = np.asarray(found.y), np.asarray(found.h)
        draws = {name: value[None] for name, value in params.items()}
        volatility = covariances_of(model, h[None], draws, None).volatilities().reshape(y.shape)
    suffixes = [str(asset + 1) for asset in range(y.shape[1])] if y.ndim == 2 else [""]
    names = [kind + suffix for kind in ("y", "volatility") for suffix in suffixes]
    table = pd.DataFrame(np.column_stack([y, volatility]), columns=names).rename_axis("step")
    content = {"model": repr(model), "y": y, "volatility": volatility}
    if found.realized is not None:
        table["realized"] = content["realized"] = np.asarray(found.realized)
    text = "" if options.csv else output.as_csv(table).rstrip()
    output.report(
        options, text, content, table, {None: partial(series_plots.plot_simulation, y, volatility)}
    )
    return 0


def study(options: Namespace) -> int:
    output.check_outputs(options, [])
    if bool(options.param) == options.from_prior:
        raise ValueError("Give either the true values with --param, or --from-prior.")
    found = jaxsv.study(
        choices.model_from_flags(options),
        dict(map(choices.parameter, options.param)) or "prior",
        **pick(options, "n", "replications", "chains", "draws", "warmup", "seed", "checkpoint"),
    )
    content = {"model": repr(found.model), "summary": found.summary(), "problems": found.problems}
    output.report(options, repr(found), content, found.table, {None: found.plot})
    return output.NOT_CONVERGED if found.problems else 0


def _report_fits(fits: Fits, options: Namespace) -> int:
    parts = {}
    for name, fitted in fits.items():
        if options.save:
            output.attempt(options, output.path_for(options.save, name), fitted.save)
        if options.volatility:
            kind = "filtered" if options.filtered else "smoothed"
            volatility = fitted.volatility(kind=kind, per_year=options.per_year)
            output.write_csv(options, volatility, output.path_for(options.volatility, name))
        table = fitted.summary().rename_axis("parameter")
        content = output.about(fitted.model, fitted.y) | {"summary": table}
        content |= {
            "probability_positive": fitted.probability_positive().rename_axis("parameter"),
            "converged": fitted.converged,
            "problems": list(map(output.in_flags, fitted.problems)),
        }
        parts[name] = output.describe_fit(fitted), content, table
    drawings = {name: partial(fitted.plot, options.plot_kind) for name, fitted in fits.items()}
    output.report(options, *output.together(parts), drawings)
    return 0 if all(fitted.converged for fitted in fits.values()) else output.NOT_CONVERGED
