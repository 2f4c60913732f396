"""The library's messages, with flags in the place of Python's arguments."""

import re
import shlex
from collections.abc import Callable

# The arguments that have a flag of the same name.
NAMES = (
    "ar|assets|chains|columns?|components|date_format|dates|dayfirst|decay|decimal|draws|duplicates"
    "|encoding|errors|ess|factors|given|horizon|in_mean|kind|known_ahead|level|loss|missing|paths"
    "|per_year|positions|refit|samples|seed|sheet|shrinkage|splits|state_dependent|table|thin|unit"
    "|warmup|weights|window|zeros"
)
# A call, such as a model's repr, stays as it is. A bare name counts only as the message's subject.
ARGUMENT = re.compile(
    r"\w\([^()]*\)"
    rf"|(?<![\w+])(?P<name>{NAMES})=(?:'(?P<text>[^']*)'|(?P<value>True|False|[-\d.]*\d))?"
    rf"|^(?P<subject>{NAMES})(?= (?:must|is a|is for|has))"
)
# Advice that differs by more than its spelling.
PHRASES: dict[str, str | Callable[[re.Match], str]] = {
    r"splits=\{(?:'([^']*)': \{)?'([^']*)': ([\d.e+-]+)\}+": lambda match: _splits(*match.groups()),
    r"priors=\{'(\w+)': (\w+\([^)]*\))\}": r'--prior "\1=\2"',
    r'set the same attrs\["unit"\] on y and on fit\.y': "name it with --unit",
    r"constant=True(?=, or has_mean)": "--constant",
    r"(?<=Use )SV\(realized='range'\)": "--range as well",
    r"its option realized=": "--realized-variance or --range",
    r"Forecast with more samples": "Give more --samples",
    r"Try more samples, and more": "Try more",
    r"(more|longer|(?<=draws )and) (draws|warmup|paths)\b": r"\1 --\2",
    r"^Give weights or positions": "Give --weights or --positions",
    r"chains, draws or paths": "--chains, --draws or --paths",
    r"params (lacks|has|needs)": r"--param \1",
    r": 100 \* np\.log\(prices\)\.diff\(\)": ": say --kind prices",
    r", or fit them all with MESV or MSV": " with --column, or use --model mesv or --model msv",
    r"(?<=Give only the days after the fit's last)\.": ", or say --only-new.",
    r"Load it with model=": "Only Python can load it, given the model",
    r"Give the models the same ar=, .*": "Give them the same lags, as in sv+ar=1 sv+t+ar=1.",
    r"Until then, give it assets=\.": "",
    r"mark y as missing there": "leave that day's price or return empty",
}


def in_flags(message: str) -> str:
    for pattern, replacement in PHRASES.items():
        message = re.sub(pattern, replacement, message)
    return ARGUMENT.sub(_flag, message)


def _flag(match: re.Match) -> str:
    name, text, value = match["name"] or match["subject"], match["text"], match["value"]
    if not name:
        return match[0]
    flag = "--" + "no-" * (value == "False") + name.replace("_", "-")
    if text is not None:
        value = text if text.isidentifier() else f"'{text}'"
    return flag if value in (None, "True", "False") else f"{flag} {value}"


def _splits(name: str | None, date: str, ratio: str) -> str:
    return "--splits " + shlex.quote(f"{name}:" * bool(name) + f"{date}={ratio}")
