"""The result of a backtest: scores, coverage tests and losses."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from jaxsv.inference.forecasting import coverage
from jaxsv.inputs import portfolios
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.series import names_of
from jaxsv.inputs.units import UNKNOWN, unit_of
from jaxsv.models import arguments
from jaxsv.plots import forecast_plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MIN_ESS = 25
SIGNIFICANCE = 0.05  # of the verdict, which its two tests share equally
MOST_NAMED = 10
MIN_EXPECTED = 2  # breaches, below which the tests have no power


class Backtest:
    """Out-of-sample forecasts, with their outcomes. `jaxsv.backtest` makes one.

    Attributes:
        table: A row for each day, forecast on the day before. `log_score` is the log predictive
            density of that day's returns, and `volatility` the portfolio's, on that day. `return`,
            `value_at_risk`, `expected_shortfall` and `breach` are for the horizon that it begins.
            `ess` is the least effective sample size of the fit in force.
        uniform: The probability integral transform (PIT), which is each series' predictive
            distribution function at its return.
        covariance: Of shape (days, horizon, p, p): each step's predictive covariance about m_t.
            It is NaN for an asset with too few returns in the window.
        level, horizon: Of the value at risk.
        left_out: A table of days by assets, True where an asset with a weight has no return, or
            too few in the window. It is then left out of that day's `return`, `volatility` and
            risk.
        extra_fits: The days after which the model was fitted again ahead of schedule.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        uniform: pd.Series | pd.DataFrame,
        covariance: Float[np.ndarray, "days horizon p p"],
        level: float,
        *,
        left_out: pd.DataFrame | None = None,
        extra_fits: pd.Index | None = None,
    ) -> None:
        self.left_out = pd.DataFrame(index=table.index) if left_out is None else left_out
        self.extra_fits = table.index[:0] if extra_fits is None else extra_fits
        self.table = table
        self.uniform = uniform
        self.covariance = covariance
        self.level, self.horizon = level, covariance.shape[1]

    @property
    def converged(self) -> bool:
        """Whether every fit has an effective sample size of at least 25."""
        return bool((self.table["ess"] >= MIN_ESS).all())

    @property
    def verdict(self) -> str:
        """What the exact coverage tests say. They fail a correct VaR at most 5% of the time."""
        found = self.summary()
        count, expected = found["breaches"], found["expected_breaches"]
        tally = f"{count:.0f} breach{'' if count == 1 else 'es'} against {expected:.1f} expected"
        tally += f" in {found['judged']:,.0f} {'days' if self.horizon == 1 else 'periods'}"
        faults = []
        if found["exact_coverage_p"] <= SIGNIFICANCE / 2:
            faults.append("understates the risk" if count > expected else "overstates the risk")
        if found["exact_independence_p"] <= SIGNIFICANCE / 2:
            faults.append("has breaches that are not independent of each other")
        if faults:
            text = f"the value at risk fails. It {' and '.join(faults)}, with {tally}."
        elif expected < MIN_EXPECTED:
            text = f"too few days to judge the value at risk, with {tally}."
        else:
            text = f"the value at risk passes, with {tally} and no sign of clusters."
        return f"Verdict: {text}" + " Some of the fits have not converged." * (not self.converged)

    def summary(self) -> pd.Series:
        """The log score, and tests of the value at risk, over horizons that do not overlap.

        Returns:
            `days` with a log score, and its sum and mean. `breaches` and `expected_breaches` among
            the horizons that were `judged`. The asymptotic p-values of Kupiec's test of the
            breaches' rate, of Christoffersen's test that they do not follow one another, and of
            both together. And the exact p-values of those first two tests, on which the verdict
            rests, since the asymptotic ones are too small when breaches are few.
        """
        breaches = self.table["breach"].iloc[:: self.horizon].dropna().to_numpy(bool)
        rate, clustering = coverage.statistics(breaches, 1 - self.level)
        return pd.Series(
            {
                "days": self.table["log_score"].count(),
                "log_score": self.table["log_score"].sum(),
                "mean_log_score": self.table["log_score"].mean(),
                "breaches": breaches.sum(),
                "expected_breaches": len(breaches) * (1 - self.level),
                "kupiec_p": scipy.special.chdtrc(1, rate),
                "independence_p": scipy.special.chdtrc(1, clustering),
                "conditional_coverage_p": scipy.special.chdtrc(2, rate + clustering),
                "judged": len(breaches),
                "exact_coverage_p": coverage.exact_coverage_p(breaches, 1 - self.level),
                "exact_independence_p": coverage.exact_independence_p(breaches),
            }
        )

    def loss(self, realized: object, step: int = 1) -> pd.Series:
        """Compute the QLIKE loss, log|V| + tr(V⁻¹Ω) − log|Ω| − p, of each covariance forecast V.

        Args:
            realized: The realized covariances Ω. It is a table by date whose columns are in vech
                order, or are named as `IBM_AA`; or an array with a matrix for each row of `table`.
            step: How many days before its outcome each forecast was made.

        Returns:
            A loss for each day. It is zero for a perfect forecast, and NaN where Ω is missing.
            It is that of the assets that have a forecast.
        """
        step = arguments.as_count("step", step, 1, self.horizon)
        p = self.covariance.shape[-1]
        names = names_of(self.uniform)
        actual = portfolios.as_realized(realized, self.table.index, names)[step - 1 :]
        forecast = self.covariance[: len(actual), step - 1]
        # An asset with no forecast gets a perfect one, which adds nothing to the loss.
        has_forecast = ~np.isnan(np.diagonal(forecast, axis1=1, axis2=2))
        has_forecast |= ~has_forecast.any(axis=1, keepdims=True)
        pairs = has_forecast[:, None] & has_forecast[..., None]
        forecast, actual = (np.where(pairs, own, np.eye(p)) for own in (forecast, actual))
        known = ~np.isnan(actual).any((1, 2))
        ratio = np.linalg.solve(forecast[known], actual[known])
        values = np.full(len(actual), np.nan)
        values[known] = np.trace(ratio, axis1=1, axis2=2) - np.linalg.slogdet(ratio)[1] - p
        return pd.Series(values, self.table.index[step - 1 :], name="loss")

    def plot(self) -> "Figure":
        """Draw the returns, the value at risk and its breaches.

        Returns:
            A Matplotlib figure.
        """
        return forecast_plots.plot_breaches(self.table, self.level, self.horizon)

    def __repr__(self) -> str:
        span = f"{self.table.index[0]} to {self.table.index[-1]}".replace(" 00:00:00", "")
        title = f"Backtest of the {self.horizon}-step {100 * self.level:g}% value at risk, {span}"
        table = self.summary().to_string(float_format="{:.5g}".format)
        mean = f"{self.table['value_at_risk'].mean():.4g} ({unit_of(self.table) or UNKNOWN})"
        notes = [f"The value at risk averaged {mean}.", self.verdict]
        if self.left_out.any(axis=None):
            notes.insert(1, describe_left_out(self.left_out))
        return "\n".join([title, table, "", *(textwrap.fill(note, 100) for note in notes)])


def describe_left_out(left_out: pd.DataFrame) -> str:
    """Which assets were left out of the portfolio, and on how many days."""
    counts = left_out.sum()
    parts = [
        f"{name} on {count:,} day{'s' * (count > 1)}, from {show(left_out.index[days][0])}"
        for (name, count), days in zip(counts.items(), left_out.to_numpy().T, strict=True)
        if count
    ]
    more = f"; and {len(parts) - MOST_NAMED} more" * (len(parts) > MOST_NAMED)
    return (
        "Missing returns are left out of both the value at risk and the return that it is judged "
        f"by: {'; '.join(parts[:MOST_NAMED])}{more}. See left_out."
    )
