"""The result of a backtest: scores, coverage tests and losses."""

import textwrap
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from jaxsv.inference.validation import coverage, losses, tail_tests
from jaxsv.inputs import portfolios
from jaxsv.inputs.backtests.outside import as_cases
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.realized import as_days_of
from jaxsv.inputs.series import names_of
from jaxsv.inputs.units import UNKNOWN, unit_of
from jaxsv.models import arguments
from jaxsv.plots import backtest_plots
from jaxsv.results import rivals
from jaxsv.results.risk import tail_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MIN_ESS = 25
SIGNIFICANCE = 0.05  # of the verdict, which its two tests share equally
MOST_NAMED = 10
MIN_EXPECTED = 2  # breaches, below which the tests have no power
BASEL_DAYS, BASEL_LEVEL = 250, 0.99
RISKS = ["return", "value_at_risk", "expected_shortfall"]
NEEDS = {"pit": "expected_shortfall_p", "expected_shortfall": "fissler_ziegel_loss"}


class Backtest:
    """Out-of-sample forecasts, with their outcomes. `jaxsv.backtest` makes one.

    Attributes:
        table: A row for each day, forecast on the day before. `log_score` is the log predictive
            density of that day's returns, and `volatility` is the root of the portfolio's mean
            predictive variance on that day. `return`, `value_at_risk`, `expected_shortfall` and
            `breach` are for the horizon that it begins, and in money if there are positions.
            `ess` is the least effective sample size of the fit in force, or zero on a day that it
            could not follow.
        uniform: The probability integral transform (PIT), which is each series' predictive
            distribution function at its return.
        pit: The probability integral transform of the portfolio's outcome over the horizon.
        covariance: Of shape (days, horizon, p, p): each step's predictive covariance about m_t.
            It is NaN for an asset with too few returns in the window.
        level: The level of the value at risk, such as 0.99.
        horizon: The number of days that the value at risk covers.
        portfolio: The portfolio's name, if the backtest has several; or None.
        left_out: A table of days by assets, True where an asset with a weight has no return, or
            too few in the window. It is then left out of that day's `return`, `volatility` and
            risk.
        extra_fits: The days after which the model was fitted again ahead of schedule.
    """

    pit: pd.Series | None = None
    portfolio: Hashable = None
    _is_outside = False  # whether its assets are unknown
    _variances: Float[np.ndarray, "days 2"] | None = None  # and squared returns, over the horizon
    _cases: Mapping[tuple[Hashable, float], "Backtest"] | None = None  # that share its fits

    def __init__(
        self,
        table: pd.DataFrame,
        uniform: pd.Series | pd.DataFrame,
        covariance: Float[np.ndarray, "days horizon p p"],
        level: float,
        *,
        left_out: pd.DataFrame | None = None,
        extra_fits: pd.Index | None = None,
        pit: pd.Series | None = None,
    ) -> None:
        self.left_out = pd.DataFrame(index=table.index) if left_out is None else left_out
        self.extra_fits = table.index[:0] if extra_fits is None else extra_fits
        self.table, self.uniform, self.pit = table, uniform, pit
        self.covariance = covariance
        self.level, self.horizon = level, covariance.shape[1]

    @classmethod
    def from_table(cls, table: object, level: float = 0.99, horizon: int = 1) -> "Backtest":
        """Take forecasts that were made elsewhere, for every test, plot and comparison.

        Args:
            table: A row for each day, with its outcome as "return", and the "value_at_risk" that
                was forecast for it, as a positive loss in the same units. It may also have an
                "expected_shortfall", a "volatility", a "log_score", and the outcome's probability
                integral transform as "pit". NaN is missing. Several backtests may be stacked under
                the two columns "portfolio" and "level", as the command writes them. Other columns
                are ignored.
            level: The probability of the value at risk, such as 0.99.
            horizon: The days that each row's outcome and risk cover, from that row's day on.

        Returns:
            A `Backtest`. A test or a loss that needs a column which the table lacks is NaN.

        Raises:
            ValueError: If a needed column is absent, or a value is impossible.

        Examples:
            >>> past = jaxsv.Backtest.from_table({"return": y, "value_at_risk": 0 * y + 2.5})
            >>> int(past.summary()["judged"])
            200
        """
        horizon = arguments.as_count("horizon", horizon, 1)
        cases: dict[tuple[Hashable, float], Backtest] = {}
        for (name, own), found in as_cases(table, level).items():
            margin, pit = found["return"] + found["value_at_risk"], found.pop("pit")
            idle = (found["return"] == 0) & (found["value_at_risk"] == 0)  # nothing was held
            found["breach"] = (margin < 0).astype("boolean").mask(margin.isna() | idle)
            found["ess"] = found.pop("ess").fillna(np.inf)
            covariance = np.full((len(found), horizon, 1, 1), np.nan)
            covariance[:, 0, 0, 0] = found["volatility"] ** 2
            uniform = pit if horizon == 1 else np.nan * pit
            past = cls(found, uniform, covariance, 1 - tail_of(own), pit=pit)
            past._is_outside, past.portfolio, past._cases = True, name, cases
            cases[name, past.level] = past
        return next(iter(cases.values()))

    @property
    def levels(self) -> list[float]:
        """The levels that `at` can pick."""
        return list(dict.fromkeys(level for _, level in self._all))

    @property
    def portfolios(self) -> list[Hashable]:
        """The names of the portfolios that `at` can pick. A lone portfolio's is None."""
        return list(dict.fromkeys(name for name, _ in self._all))

    def at(self, level: float | None = None, portfolio: Hashable = None) -> "Backtest":
        """Pick another of the levels or the portfolios that the backtest was run with.

        Args:
            level: One of `levels`. The default is this backtest's own.
            portfolio: One of `portfolios`. The default is this backtest's own.

        Returns:
            A `Backtest` of the same forecasts. Nothing is fitted again.

        Raises:
            ValueError: If the backtest was not run with that level or portfolio.

        Examples:
            >>> past = jaxsv.backtest(jaxsv.EWMA(), y, window=150, level=[0.99, 0.975])
            >>> past.at(level=0.975).level
            0.975
        """
        name = self.portfolio if portfolio is None else portfolio
        if name not in self.portfolios:
            held = "only one" if self.portfolio is None else f"the portfolios {self.portfolios}"
            raise ValueError(f"There is no portfolio {name!r}. The backtest has {held}.")
        wanted = self.level if level is None else 1 - tail_of(level)
        if not (near := [own for own in self.levels if abs(own - wanted) < 1e-12]):
            known = ", ".join(f"{own:g}" for own in self.levels)
            raise ValueError(f"The backtest was run with the levels {known}, and not {level}.")
        return self._all[name, near[0]]

    @property
    def converged(self) -> bool:
        """Whether every fit has an effective sample size of at least 25."""
        return bool((self.table["ess"] >= MIN_ESS).all())

    @property
    def verdict(self) -> str:
        """What the exact coverage tests say. They fail a correct VaR at most 5% of the time."""
        found = self._coverage()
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
            `dynamic_quantile_p` is that of Engle and Manganelli's test, by simulation, and
            `expected_shortfall_p` the exact one of Du and Escanciano's. Last come the means of the
            `quantile_loss` and the `fissler_ziegel_loss`, over every day.
        """
        judged, rate = self._judged(), 1 - self.level
        breaches, risk = judged["breach"].to_numpy(bool), judged["value_at_risk"].to_numpy(float)
        tests = {
            "dynamic_quantile_p": tail_tests.dynamic_quantile_p(breaches, risk, rate),
            "expected_shortfall_p": tail_tests.shortfall_p(judged["pit"].dropna().to_numpy(), rate),
        }
        return pd.concat([self._coverage(), pd.Series(tests), self.losses().mean()])

    def traffic_light(self, days: int = BASEL_DAYS) -> pd.DataFrame:
        """Count each trailing year's breaches, with any zone of the Basel Committee's.

        Its traffic light is for 250 one-day forecasts at 99%. Up to four breaches are green, five
        to nine are yellow, and more are red.

        Args:
            days: How many days are counted. A shorter backtest is taken whole. Longer horizons
                count only where they do not overlap.

        Returns:
            A row for each day that ends a year, with its `breaches`, the `probability` of so few
            under a right forecast, and the `zone`. That is missing for any other level, horizon or
            number of days.

        Examples:
            >>> jaxsv.backtest(jaxsv.EWMA(), y, window=150).traffic_light().shape
            (1, 3)
        """
        breaches = self._judged()["breach"].astype(float)
        periods = max(min(arguments.as_count("days", days, 1) // self.horizon, len(breaches)), 1)
        counts = breaches.rolling(periods).sum().dropna().round().astype(int)
        chances, zones = tail_tests.traffic_light(counts.to_numpy(), periods, 1 - self.level)
        is_basel = (periods, self.horizon, round(self.level, 9)) == (BASEL_DAYS, 1, BASEL_LEVEL)
        table = pd.DataFrame({"breaches": counts, "probability": chances})
        return table.assign(zone=zones if is_basel else None)

    def losses(self) -> pd.DataFrame:
        """Compute each day's losses of the risk forecasts, for which smaller is better.

        Returns:
            A row for each day. `quantile_loss` judges the value at risk, in the units of `return`.
            `fissler_ziegel_loss` judges it together with the expected shortfall, in the FZ0 form of
            Patton, Ziegel and Chen (2019).
        """
        outcome, risk, shortfall = self.table.reindex(columns=RISKS).to_numpy(float).T
        rate = 1 - self.level
        columns = {
            "quantile_loss": losses.quantile_loss(outcome, risk, rate),
            "fissler_ziegel_loss": losses.fissler_ziegel_loss(outcome, risk, shortfall, rate),
        }
        return pd.DataFrame(columns, self.table.index)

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

    def qlike(self, realized: object = None) -> pd.Series:
        """Compute the QLIKE loss, s/V − log(s/V) − 1, of the variance V summed over the horizon.

        Args:
            realized: Each day's realized variance in the units of y², for a backtest of one
                series. s is their sum. By default it is that of the portfolio's squared returns.

        Returns:
            A loss for the horizon that each day begins, or NaN if it has no outcome. Where s is
            zero, the term log s is left out, which changes no difference between models.

        Examples:
            >>> int(jaxsv.backtest(jaxsv.EWMA(), y, window=150, horizon=5).qlike().count())
            46
        """
        days, forecast = self.table.index, self.covariance[..., 0, 0].sum(1)
        if realized is not None:
            if self.covariance.shape[-1] > 1:
                raise ValueError("A realized variance is for one series. For several, use loss.")
            daily = as_days_of(realized, pd.Series(1.0, days)).to_numpy()
            actual = pd.Series(daily[::-1]).rolling(self.horizon).sum().to_numpy()[::-1]
        elif self._variances is not None:
            forecast, actual = self._variances.T
        else:
            squares = self.table["return"].to_numpy(float) ** 2
            forecast = self.table.reindex(columns=["volatility"]).to_numpy(float)[:, 0] ** 2
            actual = squares if self.horizon == 1 else np.nan * squares
        return pd.Series(losses.qlike_loss(actual, forecast), days, name="qlike")

    def plot(self, kind: str = "breaches") -> "Figure":
        """Draw a figure of the backtest.

        Args:
            kind: "breaches" has the outcomes and the value at risk. "pit" has the histogram, the
                quantiles and the autocorrelation of the portfolio's probability integral transform.

        Returns:
            A Matplotlib figure.
        """
        arguments.check_choice("kind", kind, ("breaches", "pit"))
        if kind == "breaches":
            return backtest_plots.plot_breaches(self.table, self.level, self.horizon)
        if not len(pit := self._judged()["pit"].dropna()):
            raise ValueError(
                "There is no PIT to plot. It takes an outcome, and a table's column 'pit'."
            )
        return backtest_plots.plot_pit(pit)

    def plot_against(
        self, others: Mapping[str, "Backtest"], loss: str = "auto", name: str = "the benchmark"
    ) -> "Figure":
        """Draw other models' losses less this one's, summed over the days so far.

        Args:
            others: Backtests of the same days, by name.
            loss: Any of those of `jaxsv.compare`, such as "log_score" or "qlike".
            name: What the figure calls this backtest.

        Returns:
            A Matplotlib figure. A line falls while its model does better than this one.
        """
        if not (
            isinstance(others, Mapping) and all(isinstance(b, Backtest) for b in others.values())
        ):
            raise TypeError('others must be a dict of backtests, as in {"sv": past}.')
        name = next((key for key, own in others.items() if own is self), name)
        if not (others := {key: own for key, own in others.items() if own is not self}):
            raise ValueError("others has no other backtest.")
        loss, daily = rivals.daily_losses({name: self, **others}, loss)
        gaps = daily.iloc[:, 1:].sub(daily.iloc[:, 0], axis=0)
        return backtest_plots.plot_differences(gaps, rivals.LOSSES[loss][1], name)

    def __repr__(self) -> str:
        span = f"{self.table.index[0]} to {self.table.index[-1]}".replace(" 00:00:00", "")
        whose = "" if self.portfolio is None else f" of {self.portfolio}"
        title = f"Backtest of the {self.horizon}-step {100 * self.level:g}% value at risk{whose}"
        table = self.summary().to_string(float_format="{:.5g}".format)
        mean = f"{self.table['value_at_risk'].mean():.4g} ({unit_of(self.table) or UNKNOWN})"
        notes = [f"The value at risk averaged {mean}. {self._describe_zones()}", self.verdict]
        for column, figure in NEEDS.items():
            if not self.table.assign(pit=self.pit).reindex(columns=[column]).count().any():
                notes.insert(-1, f"{figure} needs the column {column!r}.")
        if self.left_out.any(axis=None):
            notes.insert(1, describe_left_out(self.left_out))
        return "\n".join([f"{title}, {span}", table, "", *(textwrap.fill(n, 100) for n in notes)])

    @property
    def _all(self) -> Mapping[tuple[Hashable, float], "Backtest"]:
        return self._cases or {(None, self.level): self}

    def _judged(self) -> pd.DataFrame:
        """The horizons that do not overlap, and have an outcome."""
        table = self.table.reindex(columns=["breach", "value_at_risk"])
        table["pit"] = np.nan if self.pit is None else self.pit
        return table.iloc[:: self.horizon].dropna(subset="breach")

    def _coverage(self) -> pd.Series:
        breaches = self._judged()["breach"].to_numpy(bool)
        rate, clustering = coverage.statistics(breaches, 1 - self.level)
        return pd.Series(
            {
                "days": self.table["log_score"].count(),
                "log_score": self.table["log_score"].sum(min_count=1),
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

    def _describe_zones(self) -> str:
        if not len(lights := self.traffic_light().dropna()):
            return ""
        worst = lights.iloc[lights["breaches"].to_numpy().argmax()]
        text = f"Basel's traffic light is {lights['zone'].iloc[-1]} at the end."
        if worst["zone"] == lights["zone"].iloc[-1]:
            return text
        return f"{text} It was {worst['zone']} on {show(worst.name)}."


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
