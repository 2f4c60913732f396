"""How a model's forecasts fared."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float

from jaxsv.inputs import portfolios
from jaxsv.inputs.series import names_of
from jaxsv.inputs.units import UNKNOWN, unit_of
from jaxsv.models import arguments
from jaxsv.plots import forecast_plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MIN_ESS = 25
SIGNIFICANCE = 0.05
MIN_EXPECTED = 2  # breaches, below which the tests have no power


class Backtest:
    """Forecasts beside what came to pass. `jaxsv.backtest` makes one.

    Attributes:
        table: a row for each day, forecast on the day before. `log_score` is the log predictive
            density of that day's returns, and `volatility` the portfolio's, on that day. `return`,
            `value_at_risk`, `expected_shortfall` and `breach` are for the horizon that it begins.
            `ess` is the least effective sample size of the fit in force.
        uniform: each series' predictive distribution function, at its return.
        covariance: of shape (days, horizon, p, p): each step's predictive covariance about m_t.
        level, horizon: of the value at risk.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        uniform: pd.Series | pd.DataFrame,
        covariance: Float[np.ndarray, "days horizon p p"],
        level: float,
    ) -> None:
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
        """What the tests of the value at risk say at the 5% level, in words."""
        found = self.summary()
        count, expected = found["breaches"], found["expected_breaches"]
        tally = f"{count:.0f} breach{'' if count == 1 else 'es'} against {expected:.1f} expected"
        faults = []
        if found["kupiec_p"] < SIGNIFICANCE:
            faults.append("understates the risk" if count > expected else "overstates the risk")
        if found["independence_p"] < SIGNIFICANCE:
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

        The p-values are those of Kupiec's test of the breaches' rate, of Christoffersen's test that
        they do not follow one another, and of both together.
        """
        breaches = self.table["breach"].iloc[:: self.horizon].dropna().to_numpy(bool)
        rate, clustering = coverage_statistics(breaches, 1 - self.level)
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
            }
        )

    def loss(self, realized: object, step: int = 1) -> pd.Series:
        """The quasi-likelihood loss log|V| + tr(V⁻¹Ω) − log|Ω| − p of forecasts `step` days old.

        Args:
            realized: the realized covariances Ω. It is a table by date whose columns are in vech
                order, or are named as `IBM_AA`; or an array with a matrix for each row of `table`.
        """
        step = arguments.as_count("step", step, 1, self.horizon)
        p = self.covariance.shape[-1]
        names = names_of(self.uniform)
        actual = portfolios.as_realized(realized, self.table.index, names)[step - 1 :]
        forecast = self.covariance[: len(actual), step - 1]
        known = ~np.isnan(actual).any((1, 2))
        ratio = np.linalg.solve(forecast[known], actual[known])
        values = np.full(len(actual), np.nan)
        values[known] = np.trace(ratio, axis1=1, axis2=2) - np.linalg.slogdet(ratio)[1] - p
        return pd.Series(values, self.table.index[step - 1 :], name="loss")

    def plot(self) -> "Figure":
        """The returns, the value at risk and its breaches."""
        return forecast_plots.plot_breaches(self.table, self.level, self.horizon)

    def __repr__(self) -> str:
        span = f"{self.table.index[0]} to {self.table.index[-1]}".replace(" 00:00:00", "")
        title = f"Backtest of the {self.horizon}-step {100 * self.level:g}% value at risk, {span}"
        table = self.summary().to_string(float_format="{:.5g}".format)
        mean = f"{self.table['value_at_risk'].mean():.4g} ({unit_of(self.table) or UNKNOWN})"
        return (
            f"{title}\n{table}\n\nThe value at risk averaged "
            f"{mean}.\n{textwrap.fill(self.verdict, 100)}"
        )


def coverage_statistics(breaches: Bool[np.ndarray, " n"], rate: float) -> tuple[float, float]:
    """Likelihood ratio statistics for the breaches' rate, and for their independence."""
    if len(breaches) < 2:
        return np.nan, np.nan

    def fit(hits: np.ndarray, chance: float | None = None) -> float:
        chance = hits.sum() / max(len(hits), 1) if chance is None else chance
        return scipy.special.xlogy(hits.sum(), chance) + scipy.special.xlog1py(
            (~hits).sum(), -chance
        )

    before, after = breaches[:-1], breaches[1:]
    clustering = fit(after[before]) + fit(after[~before]) - fit(after)
    return max(2 * (fit(breaches) - fit(breaches, rate)), 0), max(2 * clustering, 0)
