"""From words on the command line to models, priors and parameters."""

import argparse
import dataclasses
import json
import re
from types import UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from jaxsv import priors
from jaxsv.cli.terminal import say
from jaxsv.cli.words import is_file
from jaxsv.inference.forecasting.baselines import EWMA, HAR, Baseline, Historical
from jaxsv.inference.forecasting.dcc import DCC
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.series import names_of
from jaxsv.models.base import Model
from jaxsv.models.family import ROWS, family_of
from jaxsv.results.choice import fit_class

Forecaster = TypeVar("Forecaster", bound=Model | Baseline)

RECOMMENDED, FOR_BOOKS = "sv+leverage+johnson+constant", "factor+factors={}"
FACTORS = {15: 4, 6: 2, 0: 1}  # from so many assets, as in the contest for books
BASELINES = {"ewma": EWMA, "historical": Historical, "har": HAR, "dcc": DCC}
PRIORS = [name for name in priors.__all__ if name not in ("NormalWishart", "Prior", "Wishart")]


def models() -> dict[str, type[Model]]:
    """The families that the command offers, by name."""
    return {row.name: kind for kind, row in ROWS.items() if row.name}


def flags() -> dict[str, dict[str, Any]]:
    """The arguments of `add_argument` for every option that a family offers, by its type."""
    found: dict[str, dict[str, Any]] = {}
    for kind in models().values():
        hints, fields = get_type_hints(kind), {f.name: f for f in dataclasses.fields(kind)}
        for name, text in _flags_of(kind).items():
            default, hint = fields[name].default, hints[name]
            default = None if default is dataclasses.MISSING else default
            flag = found.setdefault(name, {"help": text, "default": default})
            hint = get_args(hint)[0] if get_origin(hint) in (Union, UnionType) else hint
            if get_origin(hint) is Literal:
                flag["choices"] = list(dict.fromkeys([*flag.get("choices", ()), *get_args(hint)]))
            elif hint is bool:
                flag["action"] = "store_true"
            else:
                flag |= {"type": hint, "metavar": "N" if hint is int else "X"}
    return found


def model_from_flags(options: argparse.Namespace) -> Model:
    given = ((name, getattr(options, name), flag) for name, flag in flags().items())
    chosen = {name: value for name, value, flag in given if value != flag["default"]}
    return _make(options.model, chosen | {"priors": dict(map(_prior, options.prior))}, options)


def is_recommended(options: argparse.Namespace) -> bool:
    """Whether no flag shapes the model, or asks for a published sampler."""
    shaped = options.for_fitting.keys() & {"model", "models", "prior", *flags()}
    return (
        not shaped
        and options.command != "compare"
        and getattr(options, "sampler", "auto") in ("auto", "whitened")
    )


def _is_book(options: argparse.Namespace) -> bool:
    """Whether several assets need one model, and no flag says which."""
    if options.for_fitting.keys() & {"model", "prior", *flags()} == {"model"}:
        return options.model == "factor" and options.command != "compare"
    held = getattr(options, "weights", None) or getattr(options, "positions", None) or []
    columns = options.columns or []
    several = len(columns) > 1 or columns == ["all"]
    in_file = bool(held) and is_file(held)  # whose name may have spaces
    is_list = not in_file and len(" ".join(held).split()) > 1
    together = is_list or (several and options.command == "backtest")
    return is_recommended(options) and ((several and in_file) or (together and not options.column))


def model_to_fit(options: argparse.Namespace) -> Model:
    """The recommended one may yet take a range or more factors, which only the file can show."""
    if _is_book(options):
        return model_from_words(FOR_BOOKS.format(1), options)
    if is_recommended(options):
        return model_from_words(RECOMMENDED, options)
    return model_from_flags(options)


def settled(options: argparse.Namespace, model: Forecaster, found: Observations) -> Forecaster:
    """The model, once its assets are known, and whether there is a measurement beside them."""
    assets, measured = len(names_of(found.y)), found.realized is not None
    if _is_book(options) and (assets > 1 or not is_recommended(options)):
        words = FOR_BOOKS.format(next(FACTORS[least] for least in FACTORS if assets >= least))
        way = "--model factor --factors N sets their number"
    elif is_recommended(options):
        words, way = RECOMMENDED + "+range" * measured, "--model sv is plain SV"
        if measured and not options.realized_variance:
            way = "--no-range leaves the range out"
    else:
        return model
    say(f"using the recommended {(chosen := model_from_words(words, options))}; {way}")
    return cast(Forecaster, chosen)


def model_from_words(text: str, options: argparse.Namespace) -> Model:
    """As in sv+leverage+t, or sv+components=2."""
    family, *words = text.lower().replace("-", "_").split("+")
    known: dict[str, dict] = {"range": {"range": True}}
    for name, flag in flags().items():
        known |= {name: {name: True}} if "action" in flag else {}
        known |= {own: {name: own} for own in flag.get("choices", ()) if own != flag["default"]}
    counts = [name for name, flag in flags().items() if flag.get("type") is int]
    chosen: dict[str, object] = {}
    for word in words:
        if counted := re.fullmatch(rf"({'|'.join(counts)})=(\d+)", word):
            chosen[counted[1]] = int(counted[2])
        elif word in known:
            chosen |= known[word]
        else:
            offered = ", ".join([*known, *(f"{name}=N" for name in counts)])
            raise ValueError(f"In {text!r}, {word!r} is none of {offered}.")
    return _make(family, chosen, options)


def forecaster_from_flags(options: argparse.Namespace) -> Model | Baseline:
    """A backtest takes a baseline too."""
    if options.decay is not None and options.model != "ewma":
        raise ValueError(f"The {options.model} model has no option --decay.")
    if options.model not in BASELINES:
        return model_to_fit(options)
    if idle := [own for name, own in options.for_fitting.items() if name in ("prior", *flags())]:
        raise ValueError(f"The {options.model} model has no option {idle[0]}.")
    return BASELINES[options.model]() if options.decay is None else EWMA(options.decay)


def forecaster_from_words(text: str, options: argparse.Namespace) -> Model | Baseline:
    if decay := re.fullmatch(r"ewma\+decay=(\d*\.\d+)", text.lower()):
        return EWMA(float(decay[1]))
    if text.lower() == "historical+filtered":
        return Historical(filtered=True)
    if (family := text.lower().partition("+")[0]) not in BASELINES:
        return model_from_words(text, options)
    if "+" in text:
        raise ValueError(
            f"In {text!r}, a baseline's options are as in ewma+decay=0.97 or historical+filtered."
        )
    return BASELINES[family]()


def plot_kinds() -> list[str]:
    kinds = (kind for model in models().values() for kind in fit_class(model)._plot_kinds)
    return list(dict.fromkeys(kinds))


def check_plot(kind: str, model: Model, flag: str) -> None:
    if kind == "log_weights":
        raise ValueError(f"{flag} {kind} needs a fit by an uncorrected sampler.")
    if kind not in fit_class(model)._plot_kinds:
        able = [name for name, other in models().items() if kind in fit_class(other)._plot_kinds]
        needed = "model of several assets" if len(able) > 1 else f"{able[0]} model"
        raise ValueError(f"{flag} {kind} needs a {needed}.")


def parameter(text: str) -> tuple[str, np.ndarray]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), np.array(json.loads(value) if "[" in value else value, float)
    except (ValueError, TypeError):
        raise ValueError(f"--param {text!r} should read like phi=0.95 or phi=[0.98,0.5].") from None


def _make(family: str, chosen: dict, options: argparse.Namespace) -> Model:
    if (kind := models().get(family)) is None:
        raise ValueError(f"The model must be one of {', '.join(models())}, not {family!r}.")
    known = {field.name: field for field in dataclasses.fields(kind)}
    has_range = chosen.pop("range", options.range)
    if unknown := [name for name in chosen if name not in known]:
        raise ValueError(f"The {family} model has no option --{unknown[0].replace('_', '-')}.")
    for name, text in _flags_of(kind).items():
        if known[name].default is dataclasses.MISSING and name not in chosen:
            raise ValueError(f"The {family} model needs --{name.replace('_', '-')}: {text}.")
    if has_range or options.realized_variance:
        if "realized" not in known:
            flag = "--range" if has_range else "--realized-variance"
            raise ValueError(f"The {family} model has no option {flag}.")
        forms = get_args(get_type_hints(kind)["realized"])
        chosen["realized"] = "range" if has_range and "range" in forms else True
    if getattr(options, "vol_regressors", None) and "vol_regressors" not in known:
        raise ValueError(f"The {family} model has no option --vol-regressors.")
    return kind(**chosen)


def _flags_of(kind: type[Model]) -> dict[str, str]:
    return dict(family_of(kind).flags or {})


def _prior(text: str) -> tuple[str, priors.Prior]:
    match = re.fullmatch(r"(\w+)=(\w+)\((.*)\)", text.replace(" ", ""))
    if not match or match[2] not in PRIORS:
        raise ValueError(
            f"--prior {text!r} should read like phi=SignedBeta(20,1.5), "
            f"with one of {', '.join(PRIORS)}."
        )
    try:
        values = [parameter(f"={match[3]}")[1]] if "[" in match[3] else match[3].split(",")
        return match[1], getattr(priors, match[2])(*values)
    except TypeError:
        raise ValueError(f"--prior {text!r} has the wrong number of arguments.") from None
