"""What the commands print and write."""

import io
import json
import math
import re
from argparse import Namespace
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv.cli.advice import in_flags
from jaxsv.cli.terminal import say, show
from jaxsv.inputs.dates import labels
from jaxsv.inputs.series import names_of
from jaxsv.inputs.units import unit_name
from jaxsv.results import tables
from jaxsv.results.fit import Fit
from jaxsv.runtime.files import check_writable, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawings = Mapping[Hashable, Callable[[], "Figure"]]

NOT_CONVERGED = 3
FOR_EACH = ("plot", "volatility", "save")  # outputs that each series has one of


def path_for(path: Path, name: Hashable) -> Path:
    """fit.nc, for the series USD, is fit-USD.nc."""
    return (
        path
        if name is None
        else path.with_stem(path.stem + re.sub(r"[^\w.^=]+", "-", f" {name}").rstrip("-"))
    )


def check_outputs(
    options: Namespace, sources: Iterable[Path | None], names: Sequence[Hashable] = (None,)
) -> None:
    """Refuse before the run what would fail after it, or would overwrite something."""
    if options.plot and options.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, unlike {options.plot}.")
    if hasattr(options, "filtered") and (options.filtered or options.per_year is not None):
        if not options.volatility:
            raise ValueError("--filtered and --per-year would have no effect without --volatility.")
        tables.check_per_year(options.per_year)
    paths = [
        path_for(path, name)
        for kind in (*FOR_EACH, "csv", "checkpoint")
        if (path := getattr(options, kind, None))
        for name in (names if kind in FOR_EACH else [None])
    ]
    future = map(Path, getattr(options, "future", None) or ())
    inputs = [source for source in (*sources, *future) if source and source.exists()]
    for path in paths:
        check_writable(path)
        if path.exists() and any(map(path.samefile, inputs)):
            raise ValueError(f"Writing {path} would overwrite the input.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("Two of the outputs are the same file.")


def report(
    options: Namespace, text: str, content: dict, table: pd.DataFrame, drawings: Drawings
) -> None:
    if options.csv:
        write_csv(options, table, options.csv)
    if options.plot:
        draw(options, drawings)
    if options.json or text:
        content = content | {"warnings": options.warnings}
        show(json.dumps(_plain(content), indent=1) if options.json else text)


def about(model: object, y: pd.Series | pd.DataFrame) -> dict[str, Any]:
    """What every JSON report begins with. `as_of` is the label of the last day of the data."""
    named = {} if model is None else {"model": repr(model)}
    return named | {"assets": assets_of(y), "as_of": labels.show(y.index[-1]), "unit": unit_name(y)}


def assets_of(y: pd.Series | pd.DataFrame) -> list[str]:
    return ["y" if name is None else str(name) for name in names_of(y)]


def together(
    parts: Mapping[Hashable, tuple[str, dict, pd.DataFrame]],
) -> tuple[str, dict, pd.DataFrame]:
    """The text, the JSON and the table of each series, under its name."""
    if None in parts:
        return parts[None]
    texts, contents, each = ({name: part[i] for name, part in parts.items()} for i in range(3))
    text = "\n\n".join(f"{name}: {text}" for name, text in texts.items())
    return text, {"series": contents}, pd.concat(each, names=["series"])


def status(fits: Mapping[Any, Fit]) -> int:
    for name, fitted in fits.items():
        if fitted.problems:
            say(f"warning, for {name or 'the fit'}: {' '.join(fitted.problems)}")
    return 0 if all(fitted.converged for fitted in fits.values()) else NOT_CONVERGED


def attempt(options: Namespace, path: Path, write: Callable[[Path], None]) -> None:
    """A write that fails must not cost the results, or the other files."""
    try:
        write(path)
    except (OSError, ValueError, MemoryError) as error:
        options.unwritten.append(path)
        reason = describe_error(error).removeprefix(f"{path}: ").rstrip(".")
        say(
            f"error: could not write {path}: {reason}."
            + " The older file is kept." * path.is_file()
        )
    else:
        say(f"wrote {path}")


def write_csv(options: Namespace, table: pd.DataFrame, path: Path) -> None:
    attempt(options, path, lambda path: write_whole(path, as_csv(table).encode()))


def draw(options: Namespace, drawings: Drawings) -> None:
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    for name, drawing in drawings.items():

        def write(path: Path, drawing: Callable[[], "Figure"] = drawing) -> None:
            (figure := drawing()).savefig(
                image := io.BytesIO(), dpi=130, format=path.suffix[1:].lower()
            )
            plt.close(figure)
            write_whole(path, image.getvalue())

        attempt(options, path_for(options.plot, name), write)


def describe_fit(fitted: Fit) -> str:
    text, problems = repr(fitted), "\n".join(fitted.problems)
    return text.removesuffix(problems) + in_flags(problems)


def describe_error(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return "There is too little memory." if isinstance(error, MemoryError) else str(error)


def as_csv(table: pd.DataFrame) -> str:
    safe = _flat(table).rename(index=_as_text, columns=_as_text)
    safe = safe.rename_axis(list(map(_as_text, safe.index.names)))
    return safe.to_csv(float_format="%.15g", lineterminator="\n")  # printing adds any "\r" itself


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    names = (
        " ".join(map(str, name)) if isinstance(name, tuple) else name for name in table.columns
    )
    return table.set_axis(list(names), axis=1)


def _as_text(label: Hashable) -> Hashable:
    """A spreadsheet would run a cell that begins like a formula."""
    return (
        f"'{label}"
        if isinstance(label, str) and label.lstrip(" ").startswith(tuple("=+-@\t\r"))
        else label
    )


def _plain(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        value = _flat(value).to_dict("index")
    if isinstance(value, dict | pd.Series):
        return {labels.show(key): _plain(item) for key, item in value.items()}
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, list):
        return list(map(_plain, value))
    return (
        None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value
    )
