"""The public names, with their arguments. Run it at a release, to record them in interface.json."""

import importlib
import inspect
import json
from pathlib import Path

import jaxsv
from jaxsv.cli.parser import make_parser
from jaxsv.samplers.base import Sampler

RECORD = Path(__file__).with_name("interface.json")
MODULES = (
    "priors",
    "samplers",
    "models",
    "families",
    "diagnostics",
    *(f"numerics.{n}" for n in ("kalman", "mixtures", "symmetric")),
)
OF_A_MODEL = (
    *("parameters", "initial", "observation", "transition", "state_shape", "volatility"),
    *("guess", "level", "shock_prior", "paper_prior"),
)


def signature(thing):
    """As "model y * x= seed=": what may go by position, and then what must go by name."""
    try:
        listed = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return ""
    words = [[], []]
    for one in listed:
        optional = one.default is not one.empty or one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
        words[one.kind > one.POSITIONAL_OR_KEYWORD].append(one.name + "=" * optional)
    return " ".join([*words[0], "*", *words[1]])


def members(kind):
    ours = (base for base in kind.__mro__ if base.__module__.startswith("jaxsv"))
    names = {name for base in ours for name in vars(base) if name[0] != "_"}
    if issubclass(kind, Sampler):  # its settings are in its signature, and its methods are internal
        return set()
    return names.intersection(OF_A_MODEL) if issubclass(kind, jaxsv.Model) else names


def current():
    found = {}
    for module in (jaxsv, *(importlib.import_module(f"jaxsv.{name}") for name in MODULES)):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = signature(thing)
            for member in members(thing) if isinstance(thing, type) else ():
                found[f"{path}.{member}"] = signature(getattr(thing, member))
    (commands,) = make_parser()._subparsers._group_actions
    for name, parser in commands.choices.items():
        found[f"jaxsv {name}"] = " ".join(["*", *(f"{f}=" for f in parser._option_string_actions)])
    return found


if __name__ == "__main__":
    RECORD.write_text(json.dumps(current(), indent=0, sort_keys=True) + "\n")
