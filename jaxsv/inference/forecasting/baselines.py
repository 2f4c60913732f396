"""Forecasts that need no sampler, against which a backtest can measure a model."""

import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, cast

import numpy as np
import scipy
from jaxtyping import Float

from jaxsv.inference.forecasting import autoregression, margins
from jaxsv.inference.forecasting.history import History
from jaxsv.inference.forecasting.portfolio import amounts_of, profits
from jaxsv.inference.forecasting.tails import NormalMixture, risk_of
from jaxsv.inference.forecasting.window import Forecasts
from jaxsv.models.arguments import NothingToFit, check_choice
from jaxsv.models.distributions import LOG_TWO_PI

Past = Float[np.ndarray, "n p"]
Held = Float[np.ndarray, "horizon p"]
Square = Float[np.ndarray, "p p"]
Steps = Float[np.ndarray, "horizon p p"]
Unit = Float[np.ndarray, ""] | None  # the log return of y = 1, if the weights are money

SAMPLES = 20_000  # of a normal forecast, where positions are revalued
LEAST_PERIODS = 10


class Day(NamedTuple):
    """A day to forecast. NaN is missing."""

    past: Past
    returns: Float[np.ndarray, " p"]  # for the scores alone, like `outcome`
    weights: Float[np.ndarray, "portfolios horizon p"]
    unit: Unit
    outcome: Float[np.ndarray, " portfolios"]
    realized: Float[np.ndarray, " n"] | None  # on the days of `past`


class Baseline(NothingToFit):
    has_realized: ClassVar[bool] = False

    @property
    def _has_estimates(self) -> bool:
        return False

    def _estimate(self, past: Past) -> Any:
        """What it keeps from one fit to the next."""

    def _on(self, day: Day, estimates: Any) -> "Rule":
        return cast(Rule, self)

    def _covariances(self, day: Day, history: History) -> Steps:
        square = history.covariance
        return np.broadcast_to(square, (day.weights.shape[1], *square.shape))


class Rule(Protocol):
    """A baseline on one day."""

    def _history(self, past: Past) -> History:
        """The window, with its days' weights."""

    def _covariances(self, day: Day, history: History) -> Steps: ...

    def _scores(self, day: Day, covariance: Square) -> tuple[float, Float[np.ndarray, " p"]]:
        """The log score, and each asset's probability integral transform (PIT)."""

    def _outcomes(
        self, history: History, steps: Steps, held: Held, unit: Unit, tail: float
    ) -> NormalMixture:
        """The distribution of a portfolio's outcome, which must reach as far as this tail."""


def forecast(baseline: Rule, day: Day, tails: Float[np.ndarray, " levels"]) -> Forecasts:
    """One row."""
    steps = baseline._covariances(day, history := baseline._history(day.past))
    risks, chances = np.zeros((2, len(day.weights), len(tails))), np.zeros(len(day.weights))
    for index in np.flatnonzero(day.weights.any(axis=(1, 2))):
        law = baseline._outcomes(history, steps, day.weights[index], day.unit, tails.min())
        for place, tail in enumerate(tails):
            risks[:, index, place] = risk_of(law, tail)
        chances[index] = law.cdf(day.outcome[index])
    row: Any = *baseline._scores(day, steps[0]), history.mean, steps, *risks, chances, True, False
    return Forecasts(*map(np.asarray, row))


class _Normal(Baseline):
    """Returns are normal, with mean zero."""

    def _scores(self, day: Day, covariance: Square) -> tuple[float, Float[np.ndarray, " p"]]:
        seen = ~np.isnan(day.returns)
        pit = scipy.special.ndtr(day.returns / np.sqrt(np.diag(covariance)))
        root, singular = scipy.linalg.lapack.dpotrf(covariance[np.ix_(seen, seen)], lower=True)
        if singular or not seen.any():
            return np.nan, pit
        white = scipy.linalg.solve_triangular(root, day.returns[seen], lower=True)
        return -np.sum((white**2 + LOG_TWO_PI) / 2 + np.log(np.diag(root))), pit

    def _outcomes(
        self, history: History, steps: Steps, held: Held, unit: Unit, tail: float
    ) -> NormalMixture:
        total = sum(own @ square @ own for own, square in zip(held, steps, strict=True))
        sd = np.sqrt(np.maximum(total, 0))
        if unit is None or not sd > 0:
            return NormalMixture(np.zeros(1), np.array([sd]), np.ones(1))
        owned, amounts = held.any(0), np.asarray(amounts_of(held))
        marks = (held[:, owned] != 0).astype(float)
        summed = np.einsum("sij,si,sj->ij", steps[:, owned][..., owned], marks, marks)
        values, vectors = np.linalg.eigh(summed)
        root = vectors * np.sqrt(values.clip(0))
        # Turned so that the stratified normal is the one that moves the portfolio.
        turn = np.linalg.qr(root.T @ amounts[owned, None], mode="complete")[0]
        returns = _stratified_normals(len(root)) @ (root @ turn).T
        return _points(np.asarray(profits(amounts[owned], returns, unit)).sum(1), 0)


@dataclass(frozen=True)
class EWMA(_Normal):
    """The exponentially weighted moving average (EWMA) of RiskMetrics (1996), for `backtest`.

    Returns are normal with mean zero, and with a covariance that averages the window's products.
    A horizon of h days has h times that covariance. It takes one series or several. A missing
    return is filled in by a regression on that day's other returns, with its residual variance.

    Args:
        decay: A day's weight, relative to that of the day after it.

    Examples:
        >>> len(jaxsv.backtest(jaxsv.EWMA(decay=0.94), y, window=150).table)
        50
    """

    decay: float = 0.94

    def __post_init__(self) -> None:
        if not (isinstance(self.decay, float | np.floating) and 0 < self.decay < 1):
            raise ValueError(f"decay must lie between 0 and 1, as 0.94 does, not {self.decay!r}.")

    def _history(self, past: Past) -> History:
        return History(past, np.log(self.decay) * np.arange(len(past))[::-1], centred=False)


@dataclass(frozen=True)
class HAR(_Normal):
    """The heterogeneous autoregression (HAR) of Corsi (2009), for `backtest` with `realized=`.

    Each day, the realized variance or the range is regressed on its means over the last 1, 5 and 22
    days of the window, and the regression is run forward. The forecast is scaled by the window's
    ratio of squared returns to measurements, since those may miss the night. Returns are normal
    with mean zero. It takes one series. A missing measurement repeats the last one as a regressor.

    Args:
        log: Regress the logarithms, with normal residuals. That forecasts better, and is positive.
            Without it, a forecast is at least the window's smallest measurement.

    Examples:
        >>> realized = np.exp(np.random.default_rng(0).normal(size=len(y)))
        >>> len(jaxsv.backtest(jaxsv.HAR(), y, realized=realized, window=150).table)
        50
    """

    log: bool = True

    has_realized = True

    def __post_init__(self) -> None:
        check_choice("log", self.log, (False, True))

    def _history(self, past: Past) -> History:
        return History(past, np.zeros(len(past)), centred=False)

    def _covariances(self, day: Day, history: History) -> Steps:
        measures, y = cast(np.ndarray, day.realized), day.past[:, 0]
        means, variances = autoregression.forecast(
            np.log(measures) if self.log else measures, day.weights.shape[1]
        )
        means = np.exp(means + variances / 2) if self.log else means.clip(np.nanmin(measures))
        both = ~np.isnan(y + measures)
        return (means * np.sum(y[both] ** 2) / np.sum(measures[both]))[:, None, None]


@dataclass(frozen=True)
class Historical(Baseline):
    """Historical simulation, for `backtest`: the future is one of the window's own days.

    A longer horizon takes all of the window's overlapping periods. A missing return is filled in by
    a regression on that day's other returns, with a normal residual. It has no density, and so no
    log score.

    Args:
        filtered: Divide each day by its GJR-GARCH volatility, and scale it to today's, as
            Barone-Adesi, Giannopoulos and Vosper (1999) do. The GARCH models are fitted every
            `refit` days. A longer horizon runs them forward on days that are drawn at random.

    Examples:
        >>> past = jaxsv.backtest(jaxsv.Historical(), y, window=150, level=0.95)
        >>> int(past.table["log_score"].count())
        0
    """

    filtered: bool = False

    def __post_init__(self) -> None:
        check_choice("filtered", self.filtered, (False, True))

    def __repr__(self) -> str:
        return f"Historical({'filtered=True' * self.filtered})"

    @property
    def _has_estimates(self) -> bool:
        return self.filtered

    def _estimate(self, past: Past) -> margins.Margins | None:
        return margins.fitted(past) if self.filtered else None

    def _on(self, day: Day, estimates: margins.Margins | None) -> Rule:
        return (
            self if estimates is None else _Filtered(estimates, *estimates.standardised(day.past))
        )

    def _history(self, past: Past) -> History:
        return History(past, np.zeros(len(past)), centred=True)

    def _scores(self, day: Day, covariance: Square) -> tuple[float, Float[np.ndarray, " p"]]:
        ranks = np.nansum(np.sign(day.returns - day.past) + 1, axis=0) / 2
        pit = (ranks + 0.5) / (np.sum(~np.isnan(day.past), axis=0) + 1)
        return np.nan, np.where(np.isnan(day.returns), np.nan, pit)

    def _outcomes(
        self, history: History, steps: Steps, held: Held, unit: Unit, tail: float
    ) -> NormalMixture:
        count = len(history.returns) - len(held) + 1
        if count < (needed := max(math.ceil(1 / tail - 1e-6), LEAST_PERIODS)):
            raise ValueError(
                f"Historical simulation needs {needed} periods to show the worst {tail:.2g} of "
                f"outcomes, and has {max(count, 0)}. Give a longer window, or a lower level."
            )
        spans = [(slice(step, step + count), own) for step, own in enumerate(held)]
        returns = np.sum([history.returns[days] * (own != 0) for days, own in spans], 0)
        variances = np.sum([history.residual_variances(own)[days] for days, own in spans], 0)
        outcomes = np.asarray(profits(amounts_of(held), returns, unit, np.inf)).sum(1)
        return _points(outcomes, np.sqrt(variances) * (1 if unit is None else unit))


@dataclass(frozen=True)
class _Filtered:
    estimates: margins.Margins
    shocks: Past
    variances: Float[np.ndarray, " p"]

    def _history(self, past: Past) -> History:
        return Historical()._history(self.shocks * np.sqrt(self.variances))

    def _covariances(self, day: Day, history: History) -> Steps:
        rise = np.sqrt(
            self.estimates.expected(self.variances, day.weights.shape[1]) / self.variances
        )
        return history.covariance * rise[:, None] * rise[..., None]

    def _scores(self, day: Day, covariance: Square) -> tuple[float, Float[np.ndarray, " p"]]:
        scaled = day._replace(past=self.shocks * np.sqrt(self.variances))
        return Historical()._scores(scaled, covariance)

    def _outcomes(
        self, history: History, steps: Steps, held: Held, unit: Unit, tail: float
    ) -> NormalMixture:
        if len(held) == 1:
            return Historical()._outcomes(history, steps, held, unit, tail)
        days = np.random.default_rng(0).integers(len(history.returns), size=(len(held), SAMPLES))
        shocks = history.returns / np.sqrt(self.variances)
        paths = self.estimates.onward(self.variances, (shocks[own] for own in days))
        returns: Any = sum(y * (own != 0) for own, (_, y) in zip(held, paths, strict=True))
        rise = np.sqrt(self.estimates.expected(self.variances, len(held)) / self.variances)
        unknown = sum(
            history.residual_variances(w)[own] for w, own in zip(held * rise, days, strict=True)
        )
        outcomes = np.asarray(profits(amounts_of(held), returns, unit)).sum(1)
        return _points(outcomes, np.sqrt(unknown) * (1 if unit is None else unit))


def _points(values: Float[np.ndarray, " n"], sd: Float[np.ndarray, " n"] | float) -> NormalMixture:
    return NormalMixture(values, sd + np.zeros_like(values), np.full(len(values), 1 / len(values)))


@functools.lru_cache(2)
def _stratified_normals(size: int) -> Float[np.ndarray, "samples size"]:
    normals = np.random.default_rng(0).normal(size=(SAMPLES, size))
    normals[:, 0] = scipy.special.ndtri((np.arange(SAMPLES) + 0.5) / SAMPLES)
    return normals
