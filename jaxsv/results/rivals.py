"""Backtests of the same days, side by side."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.inference.validation import losses
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.series import names_of
from jaxsv.models import arguments
from jaxsv.runtime.notices import warn

Backtests = Mapping[Any, Any]

# Each loss by its name, with its column in `Backtest.losses` and its description.
LOSSES = {
    "log_score": ("log_score", "minus the log score"),
    "quantile": ("quantile_loss", "the quantile loss"),
    "fissler_ziegel": ("fissler_ziegel_loss", "the Fissler–Ziegel loss"),
    "qlike": ("qlike", "the QLIKE loss"),
}
NEEDS = {
    "log_score": "log_score",
    "quantile": "value_at_risk",
    "fissler_ziegel": "expected_shortfall",
    "qlike": "volatility",
}
LEAST_DAYS = 20


def daily_losses(
    backtests: Backtests, loss: str, realized: object = None
) -> tuple[str, pd.DataFrame]:
    """The loss that is meant, and a column of it for each model, on the days that all have."""
    arguments.check_choice("loss", loss, ("auto", *LOSSES))
    _check_alike(backtests)
    if realized is not None and loss != "qlike":
        raise ValueError("realized is for loss='qlike'.")

    def lacking_it(loss: str) -> list[Hashable]:
        return [name for name, own in backtests.items() if not own.table[NEEDS[loss]].count()]

    if loss == "auto":  # the log score is for one step alone
        choices = ["log_score"] * (next(iter(backtests.values())).horizon == 1) + ["fissler_ziegel"]
        loss = next((own for own in choices if not lacking_it(own)), "quantile")
    if names := lacking_it(loss):
        raise ValueError(
            f"{names[0]!r} has no {NEEDS[loss].replace('_', ' ')}, and loss={loss!r} needs that "
            f"column, {NEEDS[loss]!r}. Compare by loss='quantile' or another."
        )
    table = _side_by_side(backtests, LOSSES[loss][0], realized) * (-1 if loss == "log_score" else 1)
    if (infinite := np.isinf(table)).any(axis=None):
        day, name = infinite.stack().idxmax()
        raise ValueError(f"{name!r} has an infinite loss on {show(day)}. Compare by another loss=.")
    if len(common := table.dropna()) < LEAST_DAYS:
        raise ValueError(f"Only {len(common)} days have {LOSSES[loss][1]} of every model.")
    if lacking := len(table.dropna(how="all")) - len(common):
        warn(f"{lacking:,} days lack {LOSSES[loss][1]} of some model, and are left out for all.")
    return loss, common


def comparison(
    backtests: Backtests,
    loss: str,
    against: Hashable,
    confidence: float,
    seed: int,
    realized: object,
) -> pd.DataFrame:
    if not 0 < confidence < 1:
        raise ValueError(f"confidence is a probability such as 0.9, not {confidence}.")
    loss, daily = daily_losses(backtests, loss, realized)
    names, values = list(backtests), daily.to_numpy()
    if against is not None:
        arguments.check_choice("against", against, names)
    benchmark = values.mean(0).argmin() if against is None else names.index(against)
    horizon = 1 if loss == "log_score" else backtests[names[0]].horizon
    lags, gaps = losses.memory(len(daily), horizon), values - values[:, benchmark, None]
    table = pd.DataFrame(index=pd.Index(names, name="model", tupleize_cols=False))
    for column in [own for own, _ in LOSSES.values() if own != "qlike" or loss == own]:
        each = _side_by_side(backtests, column, realized)
        table[column] = each[each.loc[:, each.count() > 0].notna().all(axis=1)].mean().to_numpy()
    table["breach_rate"] = _side_by_side(backtests, "breach").dropna().mean().to_numpy(float)
    table["difference"] = gaps.mean(0)
    table[["error", "dm_statistic", "dm_p"]] = [losses.diebold_mariano(own, lags) for own in gaps.T]
    table["confidence_set_p"] = losses.confidence_set_p(values, horizon, arguments.as_seed(seed))
    table["in_confidence_set"] = table["confidence_set_p"] > 1 - confidence
    table["converged"] = [own.converged for own in backtests.values()]
    table = table.rename(columns={"log_score": "mean_log_score"}).rename_axis(columns=f"by {loss}")
    table.attrs = {"loss": loss, "against": names[benchmark], "days": len(daily), "lags": lags}
    return table.sort_values("difference", kind="stable")


def _side_by_side(backtests: Backtests, column: str, realized: object = None) -> pd.DataFrame:
    columns = (
        own.qlike(realized) if column == "qlike" else own.table.assign(**own.losses())[column]
        for own in backtests.values()
    )
    values = np.column_stack([own.to_numpy(float, na_value=np.nan) for own in columns])
    names = pd.Index(list(backtests), tupleize_cols=False)
    return pd.DataFrame(values, next(iter(backtests.values())).table.index, names)


def _check_alike(backtests: Backtests) -> None:
    (first, past), *others = backtests.items()
    for name, other in others:
        both = f"{first!r} and {name!r}"
        if not past.table.index.equals(other.table.index):
            raise ValueError(f"{both} forecast different days. Give them the same y and window.")
        if past.horizon != other.horizon or not np.isclose(past.level, other.level):
            raise ValueError(f"{both} have different horizons or levels. at(level=) picks a level.")
        outcomes = pd.DataFrame({0: past.table["return"], 1: other.table["return"]}).dropna()
        if not np.allclose(outcomes[0], outcomes[1], atol=1e-9 * outcomes[0].abs().max()):
            raise ValueError(
                f"{both} are judged by different returns. They need the same y, in the same units, "
                "and the same portfolio; and if assets come and go, the same refit."
            )
        assets = [set(names_of(own.uniform)) for own in (past, other)]
        known = not (past._is_outside or other._is_outside)
        if known and assets[0] != assets[1] and max(map(len, assets)) > 1:
            raise ValueError(f"{both} forecast different assets.")
