"""From words on the command line to models, priors and parameters."""

import argparse
import dataclasses
import json
import re

import numpy as np

from jaxsv import priors
from jaxsv.models import registry
from jaxsv.models.base import Model

MODELS = {
    name.replace("FactorSV", "factor").lower(): kind for name, kind in registry.FAMILIES.items()
}
FAMILIES = [name for name in priors.__all__ if name not in ("NormalWishart", "Prior", "Wishart")]
SWITCHES = ("leverage", "state_dependent", "constant", "asymmetric")
DEFAULTS = {
    "errors": "normal",
    "in_mean": None,
    "components": 1,
    "ar": 0,
    "factors": None,
    "shrinkage": None,
} | dict.fromkeys(SWITCHES, False)
WORDS: dict[str, dict] = (
    {name: {name: True} for name in SWITCHES}
    | {name: {"errors": name} for name in ("t", "lognormal", "skew_t")}
    | {name: {"in_mean": name} for name in ("sd", "variance", "log_variance")}
)


def model_from_flags(options: argparse.Namespace) -> Model:
    chosen = flags_given(options) | {"priors": dict(map(_prior, options.prior))}
    return _make(options.model, chosen, options)


def flags_given(options: argparse.Namespace) -> dict[str, object]:
    return {
        name: getattr(options, name)
        for name, default in DEFAULTS.items()
        if getattr(options, name) != default
    }


def model_from_words(text: str, options: argparse.Namespace) -> Model:
    """As in sv+leverage+t, or sv+components=2."""
    family, *words = text.lower().replace("-", "_").split("+")
    chosen: dict[str, object] = {}
    for word in words:
        if counted := re.fullmatch(r"(ar|components|factors)=(\d+)", word):
            chosen[counted[1]] = int(counted[2])
        elif word in WORDS:
            chosen |= WORDS[word]
        else:
            raise ValueError(
                f"In {text!r}, {word!r} is none of {', '.join(WORDS)}, ar=P, components=N."
            )
    return _make(family, chosen, options)


def parameter(text: str) -> tuple[str, np.ndarray]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), np.array(json.loads(value) if "[" in value else value, float)
    except (ValueError, TypeError):
        raise ValueError(f"--param {text!r} should read like phi=0.95 or phi=[0.98,0.5].") from None


def _make(family: str, chosen: dict, options: argparse.Namespace) -> Model:
    if family not in MODELS:
        raise ValueError(f"The model must be one of {', '.join(MODELS)}, not {family!r}.")
    known = {field.name for field in dataclasses.fields(MODELS[family])}
    if unknown := [name for name in chosen if name not in known]:
        raise ValueError(f"The {family} model has no option --{unknown[0].replace('_', '-')}.")
    if "factors" in known and "factors" not in chosen:
        raise ValueError("The factor model needs their number, as in --factors 3.")
    if options.realized_variance:
        if "realized" not in known:
            raise ValueError(f"The {family} model has no option --realized-variance.")
        chosen = chosen | {"realized": True}
    if getattr(options, "vol_regressors", None) and "vol_regressors" not in known:
        raise ValueError(f"The {family} model has no option --vol-regressors.")
    return MODELS[family](**chosen)


def _prior(text: str) -> tuple[str, priors.Prior]:
    match = re.fullmatch(r"(\w+)=(\w+)\((.*)\)", text.replace(" ", ""))
    if not match or match[2] not in FAMILIES:
        raise ValueError(
            f"--prior {text!r} should read like phi=SignedBeta(20,1.5), "
            f"with one of {', '.join(FAMILIES)}."
        )
    try:
        values = [parameter(f"={match[3]}")[1]] if "[" in match[3] else match[3].split(",")
        return match[1], getattr(priors, match[2])(*values)
    except TypeError:
        raise ValueError(f"--prior {text!r} has the wrong number of arguments.") from None
