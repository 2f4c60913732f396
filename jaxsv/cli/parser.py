"""The commands' options."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jaxsv
from jaxsv.cli import choices
from jaxsv.cli.words import is_number
from jaxsv.inputs.zeros import TREATMENTS
from jaxsv.results.rivals import LOSSES
from jaxsv.samplers.choice import BY_NAME

Add = Callable[..., argparse.Action]

STATUS = (
    "exit status: 0 done, 2 bad input or a failed write, 3 done but not converged, 130 interrupted"
)
RECOMMENDED = """

With no model flag, one series gets --leverage --errors johnson --constant, and --range
if the file has highs and lows. The manual's contest has the evidence for that choice."""
EXAMPLES = {
    "fit": """\
  jaxsv fit prices.csv --plot volatility.png --save fit.nc
  jaxsv fit rates.csv --column USD --demean --volatility usd.csv
  jaxsv fit rates.csv --columns USD GBP JPY --save fit.nc     (fit-USD.nc, and so on)
  jaxsv fit stock.csv --column ret --constant --regressors market monday
  jaxsv fit spy.csv --column ret --vol-regressors monday --realized-variance rv
  jaxsv fit rates.csv --model mesv --columns USD GBP JPY --checkpoint run.npz
  jaxsv fit stocks.csv --model factor --factors 3 --columns all --save fit.nc
  jaxsv fit returns.csv --prior "phi=SignedBeta(20, 1.5)" --prior "mu=Fixed(0)"

--model sv is y = exp(h/2) * noise, where the log variance h is an autoregression with
mean mu, persistence phi and shock size sigma. With --leverage, rho is the
correlation of today's return with tomorrow's volatility shock."""
    + RECOMMENDED,
    "update": """\
  jaxsv update fit.nc prices.csv --only-new --save fit.nc     (a file that has grown)
  jaxsv update fit.nc today.csv --kind returns --unit percent --save later.nc
  jaxsv update fit.nc stocks.csv --only-new --window 1000 --assets all --save fit.nc""",
    "forecast": """\
  jaxsv forecast prices.csv --steps 10 --plot fan.png
  jaxsv forecast fit.nc --level 0.99 0.975 --weights IBM=0.6 AA=0.4 --json
  jaxsv forecast fit.nc --positions book.csv --contributions --given SPX=-5"""
    + RECOMMENDED,
    "plot": """\
  jaxsv plot fit.nc --kind trace --plot trace.png
  jaxsv plot fit.nc --kind all --plot fit.png     (fit-trace.png, and so on)

For the fan of a forecast: jaxsv forecast fit.nc --plot fan.png""",
    "compare": """\
  jaxsv compare prices.csv --models sv sv+leverage sv+leverage+t garch egarch+sd
  jaxsv compare plain.nc leverage.nc --dic""",
    "backtest": """\
  jaxsv backtest prices.csv --window 1000
  jaxsv backtest prices.csv --models sv+leverage+johnson+range garch+asymmetric+t har ewma
  jaxsv backtest stocks.csv --model factor --factors 3 --positions books.csv --json"""
    + RECOMMENDED,
    "simulate": "  jaxsv simulate -n 1000 --param mu=-0.9 --param phi=0.95 --param sigma=0.3",
    "study": """\
  jaxsv study -n 500 --param mu=-0.9 --param phi=0.95 --param sigma=0.3 --csv rows.csv
  jaxsv study -n 200 --from-prior --prior "mu=Normal(0, 1)" --plot ranks.png""",
}
READING = (
    "dayfirst",
    "decimal",
    "duplicates",
    "encoding",
    "sheet",
    "table",
    "dates",
    "date_format",
    "missing",
)
SPLIT = r"(?:(.+?):)??(\d[^=:]*(?::\d\d)*)=([\d.]+)(?:[/:]([\d.]+))?"
FOR_FITTING = ("input", "model", "sampling", "chains")  # groups of options
NUMBERS = ("--level", "--weights", "--positions", "--given")  # options that may take several


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """With `for_fitting`, the given flags that shape a fit; and lists for what goes wrong."""
    argv = _with_numbers_joined(sys.argv[1:] if argv is None else argv)
    options, parser = make_parser().parse_args(argv), make_parser()
    (commands,) = parser._subparsers._group_actions  # type: ignore[union-attr]
    groups = commands.choices[options.command]._action_groups  # type: ignore[index]
    actions = [
        action
        for group in groups
        for action in group._group_actions
        if group.title in FOR_FITTING or action.dest in ("checkpoint", "models")
    ]
    for action in actions:
        action.default = argparse.SUPPRESS
    given = vars(parser.parse_args(argv))
    options.for_fitting = {a.dest: a.option_strings[0] for a in actions[::-1] if a.dest in given}
    options.unwritten, options.warnings, options.converged = [], [], True
    return options


def _with_numbers_joined(argv: Sequence[str]) -> list[str]:
    """Otherwise argparse would take a file's name for one more number, and -1e6 for an option."""
    words, joining = [""], False
    for word in argv:
        if joining and is_number(word):
            words[-1] += ("=" if words[-1] in NUMBERS else " ") + word
        else:
            words.append(word)
            joining = word in NUMBERS
    return words[1:]


def _levels(text: str) -> list[float]:
    try:
        return list(dict.fromkeys(map(float, re.split(r"[,\s]+", text))))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a probability such as 0.99") from None


def _count_or_auto(text: str) -> int | str:
    if text != "auto" and not re.fullmatch(r"-?\d+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number of days nor auto")
    return text if text == "auto" else int(text)


class _Splits(argparse.Action):
    """By the column's name, or None, and then by date."""

    def __call__(self, _: Any, options: argparse.Namespace, words: Any, flag: Any = None) -> None:
        options.splits = getattr(options, "splits", None) or {}
        for word in words:
            match = re.fullmatch(SPLIT, word)
            try:
                name, date, new, old = match.groups("") if match else ()
                options.splits.setdefault(name or None, {})[date] = float(new) / float(old or 1)
            except (ValueError, ZeroDivisionError):
                raise argparse.ArgumentError(self, f"{word!r} is not like 2017-12-27=3/2") from None


def pick(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxsv", description=jaxsv.__doc__)
    parser.add_argument("--version", action="version", version=jaxsv.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")

    def command(
        name: str, purpose: str, *groups: Callable[[Add], None], outputs: bool = True
    ) -> Add:
        own = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=f"examples:\n{EXAMPLES[name]}\n\n{STATUS}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        add = own.add_argument_group(name).add_argument
        for group in (*groups, _output) if outputs else groups:
            group(own.add_argument_group(group.__name__.split("_")[1]).add_argument)
        return add

    add = command(
        "fit", "fit a model to a file, and print the posterior", _input, _model, _sampling, _chains
    )
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="prices (made into percent log returns), returns, or a fit",
    )
    add("--checkpoint", type=Path, metavar="FILE", help="keep progress here, and resume from it")
    _fit_outputs(add)

    add = command("update", "add new days to a saved fit", _reading, _sampling, _size)
    add("fit", type=Path, metavar="FIT.nc", help="from --save")
    add("file", type=Path, metavar="FILE", help="new returns, or prices from the fit's last day on")
    add("--only-new", action="store_true", help="the file has old days too, and may correct them")
    add("--window", type=int, metavar="N", help="keep only the last N days")
    add("--unit", metavar="UNIT", help="of a file of log returns: percent, decimal or bp")
    add("--assets", nargs="+", metavar="NAME", help="the new fit's, or all of the file's")
    _fit_outputs(add)

    add = command(
        "forecast",
        "forecast volatility and value at risk",
        _input,
        _model,
        _sampling,
        _chains,
        _risk,
    )
    add("file", type=Path, metavar="FILE", help="prices, returns, or a fit from --save")
    add("--steps", type=int, default=10, metavar="N", help="default: 10")
    add("--samples", type=int, default=20_000, metavar="N", help="paths drawn; default: 20000")
    add(
        "--given",
        nargs="+",
        metavar="NAME=RETURN",
        help="a scenario for the first step, or a file of one or several",
    )
    add("--contributions", action="store_true", help="split the last step's risk among the assets")
    add("--per-year", type=float, metavar="N", help="print the term structure, annualised")
    add("--plot-kind", choices=("fan", "contributions"), default="fan", help="default: fan")
    add(
        "--future",
        nargs="+",
        metavar="NAME=VALUES",
        help=(
            "the regressors ahead, as monday=1,0,0; or a file; default: the rows after "
            "the last return"
        ),
    )

    add = command("plot", "draw a saved fit", outputs=False)
    add("file", type=Path, metavar="FIT.nc", help="from --save")
    add(
        "--kind",
        dest="kinds",
        nargs="+",
        choices=(*choices.plot_kinds(), "log_weights", "all"),
        metavar="KIND",
        help=f"{', '.join(choices.plot_kinds())}, log_weights, or all",
    )
    add("--plot", type=Path, required=True, metavar="IMAGE", help=".png, .pdf or .svg")

    add = command("compare", "rank models by their evidence", _input, _sampling, _chains)
    add("files", type=Path, nargs="+", metavar="FILE", help="prices or returns, or saved fits")
    add("--models", nargs="+", metavar="MODEL", help="each a family and its options, joined by +")
    add("--dic", action="store_true", help="add the deviance information criterion")

    add = command(
        "backtest",
        "score past forecasts, test their risk figures, and compare models",
        _input,
        _model_or_baseline,
        _sampling,
        _risk,
    )
    add("file", type=Path, metavar="FILE", help="prices or returns")
    add(
        "--window",
        type=int,
        metavar="N",
        help="days in a fit; default: all but the last 250, or half",
    )
    add("--expanding", action="store_true", help="keep every earlier day in each fit")
    add("--refit", type=_count_or_auto, metavar="N", help="days between fits; default: auto")
    add("--horizon", type=int, default=1, metavar="N", help="of the value at risk; default: 1")
    add("--known-ahead", action="store_true", help="the regressors are known a whole horizon ahead")
    add("--realized", type=Path, metavar="FILE", help="realized covariances, for the loss")
    add(
        "--models",
        nargs="+",
        metavar="MODEL",
        help="each a family and its options joined by +, or a file of forecasts",
    )
    add("--against", metavar="MODEL", help="the benchmark among them; default: the best")
    add("--loss", choices=("auto", *LOSSES), default="auto", help="that they are compared by")
    add(
        "--checkpoint", type=Path, metavar="FILE", help="keep finished fits here, a file to a model"
    )
    add("--plot-kind", choices=("breaches", "pit"), default="breaches", help="default: breaches")

    add = command("simulate", "draw a series from a model", _model)
    add("-n", type=int, default=1000, metavar="N", help="observations; default: 1000")
    add("--realized-variance", action="store_true", help="draw one too, by xi and sigma_u")
    add("--range", action="store_true", help="draw one that depends on the return")
    add("--param", action="append", default=[], metavar="NAME=VALUE", help="a number, or a [list]")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")

    add = command("study", "simulate and fit many series, and judge the estimates", _model)
    add("-n", type=int, default=1000, metavar="N", help="observations in each; default: 1000")
    add("--realized-variance", action="store_true", help="draw and observe one too")
    add("--range", action="store_true", help="the same, for one that depends on the return")
    add("--replications", type=int, metavar="N", help="default: 1000")
    add("--param", action="append", default=[], metavar="NAME=VALUE", help="a true value")
    add("--from-prior", action="store_true", help="draw each truth from the prior instead")
    for name, default in (("chains", 2), ("draws", 500), ("warmup", 150), ("seed", 0)):
        add(f"--{name}", type=int, metavar="N", help=f"default: {default}")
    add("--checkpoint", type=Path, metavar="FILE", help="keep progress here, and resume from it")

    demo = commands.add_parser("demo", help="fit the leverage model to the S&P 500, 1999-2018")
    demo.set_defaults(volatility=None, csv=None, save=None, json=False, plot_kind="volatility")
    demo.add_argument("--plot", type=Path, default=Path("volatility.png"), metavar="IMAGE")
    return parser


def _input(add: Add) -> None:
    _reading(add)
    add("--regressors", nargs="+", metavar="NAME", help="columns for a regression in the mean")
    add("--vol-regressors", nargs="+", metavar="NAME", help="the same in the log variance")
    add("--realized-variance", metavar="NAME", help="a column to observe too, in the units of y²")
    add(
        "--range",
        action=argparse.BooleanOptionalAction,
        help="observe each day's high and low, or take that column as a range",
    )
    add("--demean", action="store_true", help="subtract the mean return")
    add("--zeros", choices=TREATMENTS, default="auto", help="what many exact zeros stand for")


def _reading(add: Add) -> None:
    add("--column", metavar="NAME", help="default: the adjusted close, the close, or the only one")
    add(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="several, or all; a model of one series fits each",
    )
    add(
        "--regressor-kind",
        choices=("values", "prices"),
        help="prices become returns; default: values",
    )
    add("--kind", choices=("prices", "returns"), help="default: judged from the values")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is 1 February")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--duplicates", choices=("first", "last"), help="which row to keep for a repeated date")
    add("--encoding", metavar="NAME", help="the code page of a file that is not Unicode")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--table", type=int, metavar="N", help="which of several that are stacked; default: 1")
    add("--dates", metavar="NAME", help="the column of dates; default: found")
    add(
        "--no-dates",
        dest="dates",
        action="store_const",
        const=False,
        help="take rows as oldest first",
    )
    add("--date-format", metavar="FORMAT", help="as for strptime, such as %%d.%%m.%%Y")
    add(
        "--missing",
        nargs="+",
        metavar="CODE",
        help="more numbers or words that mark a missing value",
    )
    add(
        "--splits",
        nargs="+",
        action=_Splits,
        metavar="DATE=RATIO",
        help="new shares for each old one, or 1 for a real move; or NAME:DATE=RATIO",
    )
    add("--no-splits", dest="splits", action="store_const", const=False, help="every move is real")


def _model_or_baseline(add: Add) -> None:
    _model(add, *choices.BASELINES)
    add("--decay", type=float, metavar="X", help="of ewma; default: 0.94")


def _model(add: Add, *others: str) -> None:
    add("--model", choices=[*choices.models(), *others], default="sv", help="the family")
    for name, flag in choices.flags().items():
        add(f"--{name.replace('_', '-')}", **flag)
    add(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=PRIOR",
        help=f"repeatable; PRIOR is one of {', '.join(choices.PRIORS)}",
    )


def _sampling(add: Add) -> None:
    add("--draws", type=int, metavar="N", help="kept by each chain; default: 1000")
    add(
        "--warmup",
        type=int,
        metavar="N",
        help="tuning iterations; default: 500; less in a backtest, an update or a pooled fit",
    )
    add(
        "--thin",
        type=int,
        metavar="N",
        help="iterations for each draw; default: 1, or more as needed",
    )
    add("--seed", type=int, default=0, metavar="N", help="default: 0")


def _chains(add: Add) -> None:
    add("--chains", type=int, default=4, metavar="N", help="default: 4")
    add("--sampler", choices=BY_NAME, default="auto", help="default: auto")
    add("--pooled", action="store_true", default=None, help="one warm-up for all, for many chains")
    add("--paths", type=int, metavar="N", help="the most volatility paths that each chain keeps")
    _size(add)


def _size(add: Add) -> None:
    add("--ess", type=int, metavar="N", help="run on to this effective sample size")


def _fit_outputs(add: Add) -> None:
    add("--save", type=Path, metavar="FIT.nc", help="write the whole fit")
    add("--volatility", type=Path, metavar="CSV", help="write the smoothed volatility by date")
    add(
        "--filtered", action="store_true", help="make that the volatility given the days up to each"
    )
    add("--per-year", type=float, metavar="N", help="annualise it, for so many steps a year")
    kinds = choices.plot_kinds()
    add("--plot-kind", choices=kinds, default="volatility", metavar="KIND", help=", ".join(kinds))


def _risk(add: Add) -> None:
    add("--level", type=_levels, default=[0.99], metavar="P", help="one or more; default: 0.99")
    add("--weights", nargs="+", metavar="W", help="in order, as NAME=W, or a file; default: equal")
    add("--positions", nargs="+", metavar="MONEY", help="in their place, and revalued exactly")
    add("--portfolio", metavar="NAME", help="which column of such a file")
    add("--unit", metavar="UNIT", help="of log returns, for money or a %%: percent, decimal or bp")


def _output(add: Add) -> None:
    add("--json", action="store_true", help="print JSON instead of a table")
    add("--csv", type=Path, metavar="CSV", help="write the table")
    add("--plot", type=Path, metavar="IMAGE", help="write a plot (.png, .pdf, .svg)")
