"""What each command does. Each returns its exit status."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxsv
from jaxsv.cli import choices, output
from jaxsv.cli.output import say
from jaxsv.inference.memory import check_memory
from jaxsv.inputs import portfolios
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.panel import Panel
from jaxsv.numerics.precision import float64
from jaxsv.results import plots, risk

NOT_CONVERGED = 3
SEVERAL_ONLY = ("correlation", "covariance", "parameters", "news_impact")
TEST_DAYS = 250


def fit(options: Namespace) -> int:
    output.check_outputs(options, [options.file])
    model = choices.model_from_flags(options)
    if options.plot_kind in SEVERAL_ONLY and not isinstance(model, Panel):
        raise ValueError(f"--plot-kind {options.plot_kind} needs a model of several assets.")
    return _report_fit(_fit(options, model, _read(options, options.file, model)), options)


def demo(options: Namespace) -> int:
    output.check_outputs(options, [])
    try:
        from arch.data import sp500
    except ImportError:
        raise ValueError("The demo's data come with the arch package: pip install arch") from None
    y: pd.Series = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
    say(f"fitting {len(y):,} daily percent log returns of the S&P 500, less their mean")
    return _report_fit(
        jaxsv.fit(jaxsv.SV(leverage=True), (y - y.mean()).rename("S&P 500")), options
    )


def forecast(options: Namespace) -> int:
    output.check_outputs(options, [options.file])
    arguments.as_count("--steps", options.steps, 1)
    risk.value_at_risk(
        np.zeros(arguments.as_count("--samples", options.samples, 1, 10**8)), options.level
    )
    if _is_saved(options.file):
        if options.model != "sv" or options.prior or choices.flags_given(options):
            raise ValueError(f"{options.file} is a saved fit, so it takes no model options.")
        fitted = _load(options.file)
        weights = _weights(options, fitted.y)
    else:
        model = choices.model_from_flags(options)
        y = _read(options, options.file, model)
        weights, fitted = _weights(options, y), _fit(options, model, y)
    found = fitted.forecast(options.steps, samples=options.samples, seed=options.seed)
    table = found.summary()
    measures = {
        "value_at_risk": found.value_at_risk,
        "expected_shortfall": found.expected_shortfall,
    }
    losses = pd.DataFrame(
        {
            name: [measure(options.level, k, weights) for k in table.index]
            for name, measure in measures.items()
        },
        table.index,
    )
    title = f"Losses up to each step, at the {100 * (1 - risk.tail_of(options.level)):g}% level"
    title += f", with weights {', '.join(f'{w:.3g}' for w in weights)}" if len(weights) > 1 else ""
    content = {
        "model": repr(fitted.model),
        "level": options.level,
        "weights": weights,
        "forecast": table,
        "risk": losses,
    }
    both = pd.concat([table.set_axis(table.columns.to_flat_index(), axis=1), losses], axis=1)
    text = f"{found}\n\n{title}\n{losses.to_string(float_format='{:#.4g}'.format)}"
    output.report(options, text, content | {"converged": fitted.converged}, both, found.plot)
    return _status({"the fit": fitted})


def compare(options: Namespace) -> int:
    output.check_outputs(options, options.files)
    if all(map(_is_saved, options.files)) and not options.models:
        fits = {str(path): _load(path) for path in options.files}
    elif len(options.files) == 1:
        names = options.models or ["sv", "sv+leverage", "sv+leverage+t", "garch", "egarch"]
        models = {name: choices.model_from_words(name) for name in names}
        if len({isinstance(model, Panel) for model in models.values()}) > 1:
            raise ValueError("Models of one series cannot be compared with models of several.")
        y, fits = _read(options, options.files[0], models[names[0]]), {}
        for name, model in models.items():
            say(f"fitting {name}")
            fits[name] = _fit(options, model, y)
    else:
        raise ValueError("Give one file of prices or returns with --models, or saved fits alone.")
    say("estimating the evidence")
    table = jaxsv.compare(fits, dic=options.dic, seed=options.seed)
    text = table.to_string(
        float_format="{:.2f}".format, formatters={"bayes_factor": "{:.3g}".format}
    )
    output.report(options, text, {"comparison": table}, table, lambda: plots.plot_comparison(table))
    return _status(fits)


def backtest(options: Namespace) -> int:
    output.check_outputs(options, [options.file, options.realized])
    if options.demean:
        raise ValueError("--demean would let each forecast see the future. Use --constant.")
    model = choices.model_from_flags(options)
    y = _read(options, options.file, model)
    window = max(len(y) - TEST_DAYS, len(y) // 2) if options.window is None else options.window
    if realized := options.realized:
        realized = jaxsv.read_returns(
            realized, columns="all", kind="returns", **_pick(options, "dayfirst")
        )
        portfolios.as_realized(
            realized, y.index[window:], list(y.columns) if y.ndim == 2 else [y.name]
        )
    settings = _pick(
        options,
        "expanding",
        "refit",
        "horizon",
        "level",
        "draws",
        "warmup",
        "thin",
        "zeros",
        "seed",
    )
    found = jaxsv.backtest(model, y, window=window, weights=_weights(options, y), **settings)
    table, summary, text = found.table, found.summary(), repr(found)
    if realized is not None:
        table = table.assign(loss=found.loss(realized))
        summary["mean_loss"] = table["loss"].mean()
        text += f"\nmean quasi-likelihood loss: {summary['mean_loss']:.5g}"
    content = {"model": repr(model), "level": found.level, "summary": summary, "days": table}
    output.report(options, text, content, table, found.plot)
    return 0 if found.converged else NOT_CONVERGED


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
        y, volatility = np.asarray(found.y), np.asarray(model.volatility(found.h))
    suffixes = [str(asset + 1) for asset in range(y.shape[1])] if y.ndim == 2 else [""]
    names = [kind + suffix for kind in ("y", "volatility") for suffix in suffixes]
    table = pd.DataFrame(np.column_stack([y, volatility]), columns=names).rename_axis("step")
    text = "" if options.csv else output.as_csv(table).rstrip()
    content = {"model": repr(model), "y": y, "volatility": volatility}
    output.report(options, text, content, table, lambda: plots.plot_simulation(y, volatility))
    return 0


def _read(options: Namespace, path: Path, model: Model) -> Any:
    reading = _pick(
        options,
        "column",
        "columns",
        "kind",
        "dayfirst",
        "decimal",
        "duplicates",
        "encoding",
        "sheet",
    )
    if isinstance(model, Panel) and not options.column:
        reading.setdefault("columns", "all")
    y = jaxsv.read_returns(path, **reading)
    say(f"read {y.attrs['source']}")
    if options.demean:
        say(f"subtracted the mean, {', '.join(f'{mean:.4g}' for mean in np.atleast_1d(y.mean()))}")
        y = y - y.mean()
    return y


def _fit(options: Namespace, model: Model, y: Any) -> jaxsv.Fit:
    names = ("chains", "draws", "warmup", "thin", "seed", "sampler", "zeros", "checkpoint")
    return jaxsv.fit(model, y, **_pick(options, *names))


def _report_fit(fitted: jaxsv.Fit, options: Namespace) -> int:
    if options.save:
        fitted.save(options.save)
        say(f"wrote {options.save}")
    if options.volatility:
        output.write_csv(fitted.volatility(), options.volatility)
    table = fitted.summary().rename_axis("parameter")
    content = {
        "model": repr(fitted.model),
        "summary": table,
        "converged": fitted.converged,
        "problems": fitted.problems,
    }
    output.report(options, repr(fitted), content, table, lambda: fitted.plot(options.plot_kind))
    return 0 if fitted.converged else NOT_CONVERGED


def _is_saved(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() == ".nc" or file.read(4) == b"\x89HDF"


def _load(path: Path) -> jaxsv.Fit:
    fitted = jaxsv.load(path)
    say(f"read a fit of {fitted.model} to {len(fitted.y):,} days from {path}")
    return fitted


def _weights(options: Namespace, y: Any) -> np.ndarray:
    count = y.shape[1] if y.ndim == 2 else 1
    return portfolios.as_weights(options.weights or [1 / count] * count, y)


def _status(fits: dict[str, jaxsv.Fit]) -> int:
    for name, fitted in fits.items():
        if fitted.problems:
            say(f"warning, for {name}: {' '.join(fitted.problems)}")
    return 0 if all(fitted.converged for fitted in fits.values()) else NOT_CONVERGED


def _pick(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}
