"""Assets that list late or vanish, for the families whose models take any number of them."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxsv.inputs import values, zeros
from jaxsv.inputs.appending import as_rows
from jaxsv.inputs.dates.labels import are_later, check_order, dates_of, positions, show
from jaxsv.inputs.series import chosen_assets
from jaxsv.inputs.units import unit_of, with_unit
from jaxsv.models.base import Model
from jaxsv.models.family import family_of
from jaxsv.runtime.notices import warn


def can_change(model: Model) -> bool:
    return family_of(model).for_assets is not None


def for_assets(model: Model, origins: Sequence[int | None]) -> Model:
    """The model for other assets. `origins` has each one's old position, or None if it is new."""
    if list(origins) == list(range(*model.observation_shape)):
        return model
    return (family_of(model).for_assets or _refuse)(model, list(origins))


def least_returns(model: Model) -> int:
    least = family_of(model).least_returns
    return least(model) if least else values.MIN_OBSERVATIONS


def with_enough(model: Model, y: pd.DataFrame, treatment: zeros.Treatment) -> pd.DataFrame:
    """The assets with enough returns for a fit. A warning names the others."""
    counts, least = zeros.usable_counts(y.to_numpy(), treatment), least_returns(model)
    if (short := counts < least).all():
        raise ValueError(f"No asset has the {least} observed values that a fit needs.")
    if short.any():
        named = [f"{a} ({n})" for a, n in zip(y.columns[short], counts[short], strict=True)]
        warn(
            f"An asset needs {least} returns, so the new fit leaves out {', '.join(named)}. "
            "Once one has enough, add it with assets=, and with its earlier days in y."
        )
    return with_unit(y.loc[:, ~short].copy(), unit_of(y))


def regrouped(
    model: Model, old: pd.DataFrame, y: object, assets: object
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fit's days and the new ones, for these assets. Those that the fit has come first.

    Rows of y that are dated within the fit's days hold the history of the new assets.
    """
    if not can_change(model):
        _refuse(model, [])
    table = as_rows(y, list(old.columns))
    if not table.columns.is_unique:
        raise ValueError("The columns of y need distinct names.")
    is_all = isinstance(assets, str) and assets == "all"
    wanted = list(table.columns[chosen_assets(None if is_all else assets, table)])
    added = [name for name in wanted if name not in old.columns]
    names = [name for name in old.columns if name in wanted] + added
    if is_all and (gone := [str(name) for name in old.columns if name not in wanted]):
        warn(f"y lacks {', '.join(gone)}, which the new fit leaves out.")
    past, table = old.reindex(columns=names), table.reindex(columns=names)
    check_order(table.index, "y")
    before, dates = dates_of(old.index), dates_of(table.index)
    if before is not None and dates is not None and not (later := are_later(dates, before)).all():
        past, table = _with_history(past, table[~later], added), table[later]
    return with_unit(past, unit_of(old)), with_unit(table.copy(), unit_of(y))


def _with_history(past: pd.DataFrame, history: pd.DataFrame, added: list[Hashable]) -> pd.DataFrame:
    spots, past = positions(history.index, past.index), past.copy()
    inside = np.maximum.accumulate(spots >= 0)  # days before the fit's first are not needed
    for spot, (name, given) in enumerate(history.items()):
        column = values.as_numbers(given, mention := f"y[{name!r}]")
        values.check_finite(column, mention)
        known = column[spots >= 0]
        if name in added:
            past.iloc[spots[spots >= 0], spot] = known.to_numpy()
            if (lost := inside & (spots < 0) & column.notna().to_numpy()).any():
                raise ValueError(
                    f"{mention} has {lost.sum()} returns on days that the fit lacks, first "
                    f"{show(column.index[lost][0])}. Add each to the next day's return, or fit "
                    "all of the days again."
                )
            continue
        own = past.iloc[:, spot]
        if (differs := (known - own.to_numpy()[spots[spots >= 0]]).abs() > 1e-6 * own.std()).any():
            raise ValueError(
                f"{mention} differs from the fit's own value at {show(differs.idxmax())}. Give "
                "NaN on the days that the fit has, or fit all of the days again."
            )
    return past


def _refuse(model: Model, origins: Sequence[int | None]) -> Model:
    raise ValueError(f"The assets of {model} cannot change.")
