"""From a backtest's forecasts to its tables and its warnings."""

from collections.abc import Hashable, Sequence

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxsv.inference import diagnostics
from jaxsv.inference.forecasting.rolling import Outcome
from jaxsv.inference.forecasting.window import Forecasts
from jaxsv.inputs.backtests.timetable import Timetable
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.series import names_of
from jaxsv.inputs.units import MONEY, unit_of
from jaxsv.inputs.values import MIN_OBSERVATIONS
from jaxsv.results.backtest import MIN_ESS, Backtest, describe_left_out
from jaxsv.runtime.notices import warn

Members = Bool[np.ndarray, "*days p"]  # the assets with enough returns in the window
Weights = Float[np.ndarray, "portfolios p"]


def joined(parts: Sequence[tuple[Members, Outcome]], weights: Weights) -> tuple[Outcome, Members]:
    """Runs of days with members of their own, end to end; and each day's members."""
    forecasts = (_widened(own.forecasts, members, weights) for members, own in parts)
    outcome = Outcome(
        jax.tree.map(lambda *rows: np.concatenate(rows), *forecasts),
        np.concatenate([own.ess for _, own in parts]),
        [end for _, own in parts for end in own.fits],
    )
    return outcome, np.array([members for members, own in parts for _ in own.ess])


def assemble(
    timetable: Timetable,
    outcome: Outcome,
    members: Members,
    portfolios: Sequence[Hashable],
    levels: Float[np.ndarray, " levels"],
) -> Backtest:
    """One for each portfolio and level, of which the first is returned, and leads to the rest.

    A day's portfolio has the members of that day, over all of the horizon that it begins.
    """
    y, forecasts, cases = timetable.observations.y, outcome.forecasts, {}
    future, days = y.iloc[timetable.window :], slice(timetable.window, len(y))
    names = ["y" if name is None else name for name in names_of(y)]
    uniform = 0 * future + forecasts.pit.clip(0, 1).reshape(future.shape)
    extra_fits = y.index[[end - 1 for end in outcome.fits if end not in timetable.ends]]
    returns, volatility = _outcomes(timetable, members), _volatility(timetable, forecasts, members)
    for index, (portfolio, weights) in enumerate(zip(portfolios, timetable.weights, strict=True)):
        absent = (timetable.absent[days] | ~members) & (weights != 0)
        pit = np.where(np.isnan(returns[:, index]), np.nan, forecasts.outcome_pit[:, index])
        for place, level in enumerate(levels.tolist()):
            columns = {
                "return": returns[:, index],
                "volatility": volatility[:, index],
                "log_score": forecasts.log_score,
                "value_at_risk": forecasts.value_at_risk[:, index, place],
                "expected_shortfall": forecasts.expected_shortfall[:, index, place],
            }
            table = pd.DataFrame(columns, future.index)
            margin = table["return"] + table["value_at_risk"]
            table["breach"] = (margin < 0).astype("boolean").mask(margin.isna())
            table["ess"] = outcome.ess
            table.attrs["unit"] = unit_of(y) if timetable.unit is None else MONEY
            cases[portfolio, level] = own = Backtest(
                table,
                uniform,
                np.asarray(forecasts.covariance),
                level,
                left_out=pd.DataFrame(absent, future.index, names),
                extra_fits=extra_fits,
                pit=pd.Series(pit.clip(0, 1), future.index, name="pit"),
            )
            own.portfolio, own._cases = portfolio, cases
    return next(iter(cases.values()))


def warn_of(found: Backtest, outcome: Outcome, members: Members, window: int) -> None:
    sizes, forecasts = outcome.ess[np.array(outcome.fits, int) - window], outcome.forecasts
    each = [found.at(portfolio=name) for name in found.portfolios]
    if short := np.sum(~(sizes >= MIN_ESS)):
        message = f"{short} of the {len(sizes)} fits have an effective sample size below {MIN_ESS}."
        warn(f"{message} Try more draws.", diagnostics.ConvergenceWarning)
    left_out = sum(own.left_out for own in each[1:]) + found.left_out > 0
    if left_out.shape[1] > 1 and left_out.any(axis=None):
        warn(describe_left_out(left_out))
    judged = np.column_stack([own.table["return"].notna() for own in each])
    if (failed := np.any(judged & ~np.isfinite(forecasts.value_at_risk[..., 0]), axis=1)).any():
        cause = "The model's recursion may have exploded there."
        warn(
            f"The value at risk is not finite on {failed.sum():,} of the days, first "
            f"{show(found.table.index[failed][0])}. "
            + (cause if outcome.fits else "Too few of the window's days have all of its assets.")
        )
    if (unmended := forecasts.lost | ~forecasts.scored_well).any():
        warn(
            f"The filter could not follow the returns of {show(found.table.index[unmended][0])}, "
            "and no extra fit could mend that. That day's log score and the forecasts until the "
            "next fit may be far off."
        )
    if len(late := found.left_out.columns[~members.all(axis=0)]):
        warn(
            f"Some windows have fewer than {MIN_OBSERVATIONS} returns of "
            f"{diagnostics.first_few(list(map(str, late)))}. Their forecasts, log scores and "
            "portfolios are those of the other assets."
        )


def _widened(found: Forecasts, members: Members, weights: Weights) -> Forecasts:
    """With a place for every asset, which is NaN unless it is a member."""
    if len(members) == 1:
        return found
    spots, held = np.cumsum(members) - 1, weights[:, members].any(axis=1, keepdims=True)
    covariance = np.asarray(found.covariance)[..., spots[:, None], spots]
    return found._replace(
        pit=np.where(members, found.pit[:, spots], np.nan),
        mean=np.where(members, found.mean[:, spots], np.nan),
        covariance=np.where(np.outer(members, members), covariance, np.nan),
        value_at_risk=np.where(held, found.value_at_risk, np.nan),
        expected_shortfall=np.where(held, found.expected_shortfall, np.nan),
    )


def _outcomes(timetable: Timetable, members: Members) -> Float[np.ndarray, "days portfolios"]:
    """NaN where nothing that is held has a return, or the horizon passes the last day."""
    found, horizon = np.full((len(members), len(timetable.weights)), np.nan), timetable.horizon
    for index, own in enumerate(members[: max(len(members) - horizon + 1, 0)]):
        day = timetable.window + index
        traded = own & ~timetable.absent[day : day + horizon].all(axis=0)
        counted = timetable.weights[:, traded].any(axis=1)
        found[index, counted] = timetable.outcomes(day)[:, own].sum(1)[counted]
    return found


def _volatility(
    timetable: Timetable, forecasts: Forecasts, members: Members
) -> Float[np.ndarray, "days portfolios"]:
    weights, own = timetable.weights, members[:, None]
    first = own * [timetable.holdings(timetable.window + day)[:, 0] for day in range(len(members))]
    first = np.where(first.any(axis=2, keepdims=True), first, weights * own)
    known = np.where(own & members[..., None], forecasts.covariance[:, 0], 0)
    sd = np.sum(first @ known * first, axis=2).clip(0) ** 0.5
    sd *= 1 if timetable.unit is None else timetable.unit
    return np.where(first.any(axis=2) | ~weights.any(axis=1), sd, np.nan)
