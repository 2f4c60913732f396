"""The library's messages, with flags in the place of Python's arguments."""

import re
import shlex
from collections.abc import Callable

OPTIONS = (
    "columns?|kind|decimal|duplicates|encoding|sheet|table|dates|date_format|missing|draws|zeros"
    "|ess|unit|loss"
)
COUNTS = (
    "chains|draws|warmup|thin|ess|seed|level|refit|horizon|window|ar|components|weights|table"
    "|factors|shrinkage|paths|assets|positions|given|unit|decay"
)
PHRASES: dict[str, str | Callable[[re.Match], str]] = {
    r"dayfirst=True": "--dayfirst",
    r"dayfirst=False": "--no-dayfirst",
    r"splits=False": "--no-splits",
    r"splits=\{(?:'([^']*)': \{)?'([^']*)': ([\d.e+-]+)\}+": lambda match: _splits(*match.groups()),
    r'set the same attrs\["unit"\] on y and on fit\.y': "name it with --unit",
    r"constant=True(?=, or has_mean)": "--constant",
    r"lags with ar=": "lags with --ar",
    r"Forecast with more samples": "Give more --samples",
    r"dates=False": "--no-dates",
    r"known_ahead=True": "--known-ahead",
    r"state_dependent=True(?![,)])": "--state-dependent",
    r"in_mean='(\w+)'(?![,)])": r"--in-mean \1",
    r"errors='skew_t'(?![,)])": "--errors skew_t",
    r"realized=True(?![,)])": "--realized-variance",
    r"factors=(\d+) ": r"--factors \1 ",
    r"priors=\{'(\w+)': (\w+\([^)]*\))\}": r'--prior "\1=\2"',
    r"^per_year ": "--per-year ",
    r"^Give weights or positions": "Give --weights or --positions",
    r"^unit is for positions": "--unit is for --positions",
    r"a longer warmup": "a longer --warmup",
    r": 100 \* np\.log\(prices\)\.diff\(\)": ": say --kind prices",
    r", or fit them all with MESV or MSV": " with --column, or use --model mesv or --model msv",
    r"(?<=Give only the days after the fit's last)\.": ", or say --only-new.",
    r"Load it with model=": "Only Python can load it, given the model",
    r"Give the models the same ar=, .*": "Give them the same lags, as in sv+ar=1 sv+t+ar=1.",
    r"Fit again with more draws and paths": "Fit again with more --draws and --paths",
    r"Try more samples, and more draws": "Try more --draws",
    r"Try more draws": "Try more --draws",
    r"chains, draws or paths": "--chains, --draws or --paths",
    r"params (lacks|has|needs)": r"--param \1",
    rf"^({COUNTS}) (?=must|is a|has)": r"--\1 ",
    r"Until then, give it assets=\.": "",
    r"(give|with) assets=": r"\1 --assets",
    r"mark y as missing there": "leave that day's price or return empty",
    rf"\b({OPTIONS})=(?:'([^']*)'|([-\d.]*\d))?": lambda match: _flag(*match.groups()),
}


def in_flags(message: str) -> str:
    for pattern, replacement in PHRASES.items():
        message = re.sub(pattern, replacement, message)
    return message


def _flag(name: str, text: str | None, number: str | None) -> str:
    value = text if text is None or text.isalpha() else f"'{text}'"
    return " ".join(filter(None, ("--" + name.replace("_", "-"), value or number)))


def _splits(name: str | None, date: str, ratio: str) -> str:
    return "--splits " + shlex.quote(f"{name}:" * bool(name) + f"{date}={ratio}")
