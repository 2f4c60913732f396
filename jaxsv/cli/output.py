"""What the commands print and write."""

import argparse
import json
import math
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.inference.files import check_writable, replacing

OUTPUTS = ("plot", "csv", "volatility", "save", "checkpoint")


def say(message: str) -> None:
    print(f"jaxsv: {message}", file=sys.stderr)


def check_outputs(options: argparse.Namespace, sources: Iterable[Path | None]) -> None:
    """Refuse before the run what would fail after it, or would overwrite something."""
    if options.plot and options.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, unlike {options.plot}.")
    paths = [path for name in OUTPUTS if (path := getattr(options, name, None))]
    inputs = [source for source in sources if source and source.exists()]
    for path in paths:
        check_writable(path)
        if path.exists() and any(map(path.samefile, inputs)):
            raise ValueError(f"Writing {path} would overwrite the input.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("Two of the outputs are the same file.")


def report(
    options: argparse.Namespace, text: str, content: dict, table: pd.DataFrame, draw: Callable
) -> None:
    """The files come first, so that a closed pipe cannot lose them."""
    if options.csv:
        write_csv(table, options.csv)
    if options.plot:
        import matplotlib

        matplotlib.use("agg")
        with replacing(options.plot) as scratch:
            draw().savefig(scratch, dpi=130)
        say(f"wrote {options.plot}")
    if options.json or text:
        print(json.dumps(_plain(content), indent=1) if options.json else text, flush=True)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    with replacing(path) as scratch:
        scratch.write_text(as_csv(table), "utf-8", newline="")
    say(f"wrote {path}")


def as_csv(table: pd.DataFrame) -> str:
    safe = _flat(table).rename(index=_as_text, columns=_as_text)
    return safe.rename_axis(_as_text(safe.index.name)).to_csv(float_format="%.6g")


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    names = (
        " ".join(map(str, name)) if isinstance(name, tuple) else name for name in table.columns
    )
    return table.set_axis(list(names), axis=1)


def _as_text(label: Any) -> Any:
    """A spreadsheet would run a cell that begins like a formula."""
    return (
        f"'{label}"
        if isinstance(label, str) and label.lstrip(" ").startswith(tuple("=+-@\t\r"))
        else label
    )


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = _flat(value).to_dict("index")
    if isinstance(value, dict | pd.Series):
        return {str(key).removesuffix(" 00:00:00"): _plain(item) for key, item in value.items()}
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, list):
        return list(map(_plain, value))
    return (
        None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value
    )
