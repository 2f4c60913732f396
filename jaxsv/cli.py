"""The `jaxsv` command."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxsv
from jaxsv import priors
from jaxsv.samplers.choice import BY_NAME

USER_ERROR, NOT_CONVERGED, INTERRUPTED = 2, 3, 130

FIT_EPILOG = """\
examples:
  jaxsv fit prices.csv --leverage --plot volatility.png
  jaxsv fit rates.csv --column USD --demean --volatility usd.csv
  jaxsv fit returns.csv --prior "phi=SignedBeta(20, 1.5)" --prior "mu=Fixed(0)"

The model is y = exp(h/2) * noise, where the log variance h is an autoregression with
mean mu, persistence phi and shock size sigma. With --leverage, rho is the correlation
of today's return with tomorrow's volatility shock.

exit status: 0 done, 2 bad input, 3 done but not converged"""


def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    with warnings.catch_warnings():
        # The printed fit says so itself.
        warnings.simplefilter("ignore", jaxsv.ConvergenceWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            return options.run(options)
        except (ValueError, OSError) as error:
            named = isinstance(error, OSError) and error.filename
            _say(f"error: {error.filename}: {error.strerror}" if named else f"error: {error}")  # type: ignore[union-attr]
            return USER_ERROR
        except KeyboardInterrupt:
            _say("interrupted")
            return INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxsv", description=jaxsv.__doc__)
    parser.add_argument("--version", action="version", version=jaxsv.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    fit = commands.add_parser(
        "fit",
        help="fit stochastic volatility to a file of prices or returns",
        description="Fit stochastic volatility to a CSV file, and print the posterior summary.",
        epilog=FIT_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    fit.set_defaults(run=_fit)
    add = fit.add_argument_group("input").add_argument
    add("file", type=Path, metavar="FILE", help="prices (made into percent log returns) or returns")
    add("--column", metavar="NAME", help="default: the adjusted close, the close, or the only one")
    add("--kind", choices=("prices", "returns"), help="default: judged from the values")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is 1 February")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--duplicates", choices=("first", "last"), help="which row to keep for a repeated date")
    add("--encoding", metavar="NAME", help="the code page of a file that is not Unicode")
    add("--demean", action="store_true", help="subtract the mean return")
    add = fit.add_argument_group("model").add_argument
    add("--leverage", action="store_true", help="let returns move the next day's volatility")
    add("--errors", choices=("normal", "t", "lognormal"), default="normal", help="the tails")
    add("--in-mean", choices=("sd", "variance", "log_variance"), help="put volatility in the mean")
    add("--components", type=int, default=1, metavar="N", help="autoregressions that add up to h")
    add("--state-dependent", action="store_true", help="let the size of h's shocks rise with h")
    add("--constant", action="store_true", help="put a constant in the mean")
    add("--ar", type=int, default=0, metavar="P", help="put P lagged returns in the mean")
    add("--prior", action="append", default=[], metavar="NAME=PRIOR", help=_prior_help())
    add = fit.add_argument_group("sampling").add_argument
    add("--chains", type=int, default=4, metavar="N", help="default: 4")
    add("--draws", type=int, default=1000, metavar="N", help="kept by each chain; default: 1000")
    add("--warmup", type=int, default=500, metavar="N", help="tuning iterations; default: 500")
    add("--thin", type=int, default=1, metavar="N", help="iterations for each draw; default: 1")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--sampler", choices=BY_NAME, default="auto", help="default: auto")
    add = fit.add_argument_group("output").add_argument
    add("--plot", type=Path, metavar="IMAGE", help="write the volatility plot (.png, .pdf, .svg)")
    add("--volatility", type=Path, metavar="CSV", help="write the volatility at each date")

    demo = commands.add_parser("demo", help="fit the leverage model to the S&P 500, 1999-2018")
    demo.set_defaults(run=_demo, volatility=None)
    demo.add_argument("--plot", type=Path, default=Path("volatility.png"), metavar="IMAGE")
    return parser


def _fit(options: argparse.Namespace) -> int:
    _check_outputs(options, options.file)
    form = ("leverage", "errors", "in_mean", "components", "state_dependent", "constant", "ar")
    model = jaxsv.SV(**_pick(options, *form), priors=dict(map(_parse_prior, options.prior)))
    reading = _pick(options, "column", "kind", "dayfirst", "decimal", "duplicates", "encoding")
    y = jaxsv.read_returns(options.file, **reading)
    _say(f"read {y.attrs['source']}")
    if options.demean:
        _say(f"subtracted the mean, {y.mean():.4g}")
        y = y - y.mean()
    sampling = _pick(options, "chains", "draws", "warmup", "thin", "seed", "sampler")
    return _report(jaxsv.fit(model, y, **sampling), options)


def _demo(options: argparse.Namespace) -> int:
    _check_outputs(options, None)
    try:
        from arch.data import sp500
    except ImportError:
        raise ValueError("The demo's data come with the arch package: pip install arch") from None
    y: pd.Series = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
    _say(f"fitting {len(y):,} daily percent log returns of the S&P 500, less their mean")
    return _report(jaxsv.fit(jaxsv.SV(leverage=True), (y - y.mean()).rename("S&P 500")), options)


def _report(fit: jaxsv.Fit, options: argparse.Namespace) -> int:
    print(fit, flush=True)
    if options.volatility:
        fit.volatility().to_csv(options.volatility, float_format="%.6g")
        _say(f"wrote {options.volatility}")
    if options.plot:
        import matplotlib

        matplotlib.use("agg")
        fit.plot().savefig(options.plot, dpi=130)
        _say(f"wrote {options.plot}")
    return 0 if fit.converged else NOT_CONVERGED


def _check_outputs(options: argparse.Namespace, source: Path | None) -> None:
    """Refuse before the run what would fail after it, or would overwrite the input."""
    if options.plot and options.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, unlike {options.plot}.")
    for path in filter(None, (options.plot, options.volatility)):
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"Cannot write {path}: it is a folder, or its folder does not exist.")
        if source and path.exists() and path.samefile(source):
            raise ValueError(f"Writing {path} would overwrite the input.")


def _families() -> list[str]:
    return [name for name in priors.__all__ if name not in ("NormalWishart", "Prior", "Wishart")]


def _prior_help() -> str:
    return f"repeatable, as in the examples; PRIOR is one of {', '.join(_families())}"


def _parse_prior(text: str) -> tuple[str, Any]:
    match = re.fullmatch(r"(\w+)=(\w+)\((.*)\)", text.replace(" ", ""))
    if not match or match[2] not in _families():
        raise ValueError(
            f"--prior {text!r} should read like phi=SignedBeta(20,1.5), "
            f"with one of {', '.join(_families())}."
        )
    try:
        return match[1], getattr(priors, match[2])(*match[3].split(","))
    except TypeError:
        raise ValueError(f"--prior {text!r} has the wrong number of arguments.") from None


def _pick(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def _say(message: str) -> None:
    print(f"jaxsv: {message}", file=sys.stderr)
