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


def joined(parts: Sequence[tuple[Members, Outcome]]) -> tuple[Outcome, Members]:
    """Runs of days with members of their own, end to end; and each day's members."""
    forecasts = (_widened(own.forecasts, members) for members, own in parts)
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
    weights, sizes = timetable.weights[days], np.where(_failed(forecasts), 0, outcome.ess)
    is_empty = np.count_nonzero(weights, axis=2) == 0
    has_risk = np.count_nonzero(members[:, None] * weights, axis=2) > 0
    returns, volatility = _outcomes(timetable, members), _volatility(timetable, forecasts, members)
    variances = np.where(np.isnan(returns[..., None]), np.nan, _sums(timetable, forecasts, members))
    for index, portfolio in enumerate(portfolios):
        absent = (timetable.absent[days] | ~members) & (weights[:, index] != 0)
        judged = ~np.isnan(returns[:, index]) & has_risk[:, index]
        pit = np.where(judged, forecasts.outcome_pit[:, index], np.nan)
        otherwise = np.where(is_empty[:, index], 0, np.nan)
        for place, level in enumerate(levels.tolist()):
            risks = {
                name: np.where(has_risk[:, index], own[:, index, place], otherwise)
                for name, own in (
                    ("value_at_risk", forecasts.value_at_risk),
                    ("expected_shortfall", forecasts.expected_shortfall),
                )
            }
            columns = {
                "return": returns[:, index],
                "volatility": np.where(has_risk[:, index], volatility[:, index], otherwise),
                "log_score": forecasts.log_score,
            }
            table = pd.DataFrame(columns | risks, future.index)
            margin = table["return"] + table["value_at_risk"]
            table["breach"] = (margin < 0).astype("boolean").mask(margin.isna() | ~judged)
            table["ess"] = sizes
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
            own.portfolio, own._cases, own._variances = portfolio, cases, variances[:, index]
    return next(iter(cases.values()))


def warn_of(found: Backtest, outcome: Outcome, members: Members) -> None:
    problems = []
    if short := np.sum(~(outcome.ess >= MIN_ESS)):
        problems.append(
            f"{short:,} of the {len(outcome.ess):,} days rest on fits with an effective sample "
            f"size below {MIN_ESS}. Try more draws."
        )
    if (failed := _failed(outcome.forecasts)).any():
        problems.append(
            f"The model could not follow the returns on {failed.sum():,} of the days, first "
            f"{show(found.table.index[failed][0])}, and their ess is zero."
        )
    if problems:
        warn(" ".join(problems), diagnostics.ConvergenceWarning)
    each = (found.at(portfolio=name).left_out for name in found.portfolios)
    left_out = sum(each, found.left_out) > 0
    notes = [describe_left_out(left_out)] * bool(left_out.shape[1] > 1 and left_out.any(axis=None))
    if len(late := found.left_out.columns[~members.all(axis=0)]):
        notes.append(
            f"Some windows have fewer than {MIN_OBSERVATIONS} returns of "
            f"{diagnostics.first_few(list(map(str, late)))}. Their forecasts, log scores and "
            "portfolios are those of the other assets."
        )
    if notes:
        warn(" ".join(notes))


def _failed(forecasts: Forecasts) -> Bool[np.ndarray, " days"]:
    """Where a recursion exploded, or a filter lost its way and no extra fit could mend that."""
    finite = np.isfinite(forecasts.value_at_risk).all(axis=(1, 2))
    return np.asarray(forecasts.lost | ~forecasts.scored_well | ~finite)


def _widened(found: Forecasts, members: Members) -> Forecasts:
    """With a place for every asset, which is NaN unless it is a member."""
    if len(members) == 1:
        return found
    spots = np.cumsum(members) - 1
    covariance = np.asarray(found.covariance)[..., spots[:, None], spots]
    return found._replace(
        pit=np.where(members, found.pit[:, spots], np.nan),
        mean=np.where(members, found.mean[:, spots], np.nan),
        covariance=np.where(np.outer(members, members), covariance, np.nan),
    )


def _outcomes(timetable: Timetable, members: Members) -> Float[np.ndarray, "days portfolios"]:
    """NaN where nothing that is held has a return, or the horizon passes the last day."""
    found = np.full((len(members), timetable.weights.shape[1]), np.nan)
    for index, own in enumerate(members[: max(len(members) - timetable.horizon + 1, 0)]):
        held = timetable.weights[day := timetable.window + index]
        traded = own & ~timetable.absent[day : day + timetable.horizon].all(axis=0)
        counted = held[:, traded].any(axis=1)
        found[index, counted] = timetable.outcomes(day)[:, own].sum(1)[counted]
        found[index, ~held.any(axis=1)] = 0
    return found


def _volatility(
    timetable: Timetable, forecasts: Forecasts, members: Members
) -> Float[np.ndarray, "days portfolios"]:
    weights, own = timetable.weights[timetable.window :], members[:, None]
    first = own * [timetable.holdings(timetable.window + day)[:, 0] for day in range(len(members))]
    first = np.where(first.any(axis=2, keepdims=True), first, weights * own)
    known = np.where(own & members[..., None], forecasts.covariance[:, 0], 0)
    sd = np.sum(first @ known * first, axis=2).clip(0) ** 0.5
    return sd if timetable.unit is None else sd * timetable.unit


def _sums(
    timetable: Timetable, forecasts: Forecasts, members: Members
) -> Float[np.ndarray, "days portfolios 2"]:
    """Over each horizon, the variances that were forecast, and the squared returns."""
    rows = []
    for day, (own, covariance) in enumerate(
        zip(members, forecasts.covariance, strict=True), timetable.window
    ):
        held = timetable.holdings(day) * own * (1 if timetable.unit is None else timetable.unit)
        y = np.nan_to_num(timetable.y[day : day + timetable.horizon]).reshape(held.shape[1:])
        known = np.where(np.outer(own, own), covariance, 0)
        variances = np.sum((held[:, :, None] @ known)[:, :, 0] * held, axis=(1, 2))
        rows.append(np.column_stack([variances, np.sum(np.sum(held * y, axis=2) ** 2, axis=1)]))
    return np.array(rows)
