"""A backtest's days: where its windows end, which returns count, and what is held on each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxsv.inference.forecasting.baselines import Day
from jaxsv.inference.forecasting.portfolio import profits
from jaxsv.inputs import zeros
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.series import mentions_of
from jaxsv.inputs.values import MIN_OBSERVATIONS


@dataclass
class Timetable:
    """A window goes by its end, which is the number of the first day that it forecasts."""

    observations: Observations
    window: int
    expanding: bool
    refit: int
    horizon: int
    weights: Float[np.ndarray, "days portfolios p"]  # held over each day
    unit: Float[np.ndarray, ""] | None  # the log return of y = 1, if the weights are money
    treatment: zeros.Treatment

    def __post_init__(self) -> None:
        y = self.observations.y
        self.y = padded(y.to_numpy(), len(y) + self.refit + self.horizon)
        self.ends = range(self.window, len(y), self.refit)
        self.found = {end: self._zeros(end)[1] for end in self.ends}
        self.absent = self._absent()

    def warn_of_zeros(self) -> None:
        y, notes = self.observations.y, {}
        zeros.warn_of(zeros.halt_notes(y, zeros.find_halts(y.to_numpy()), self.treatment))
        for index, name in enumerate(mentions_of(y)):
            own = [many for found in self.found.values() if (many := found[index])]
            if own and self.treatment in ("auto", "keep"):
                where = f"{len(own)} of the {len(self.ends)} windows have many zeros"
                notes[name] = f"{where}. In the last of them, {own[-1].note(name)}"
        zeros.warn_of(notes)

    def held(self, day: int) -> Float[np.ndarray, "portfolios p"]:
        """The weights at the start of a day. Its whole horizon keeps them."""
        return self.weights[min(day, len(self.weights) - 1)]

    def holdings(self, day: int) -> Float[np.ndarray, "portfolios horizon p"]:
        """The weights at each step from this day on, less any asset that has no return there."""
        held = self.held(day)[:, None]
        traded = held * ~self.absent[day : day + self.horizon]
        whole = day + self.horizon <= len(self.observations.y)
        return np.where(whole & traded.any((1, 2), keepdims=True), traded, held)

    def outcomes(self, day: int) -> Float[np.ndarray, "portfolios p"]:
        """Each asset's part of what happened over the horizon that this day begins."""
        absent = self.absent[steps := slice(day, day + self.horizon)]
        returns = np.where(absent, 0, self.y[steps].reshape(absent.shape)).sum(0)
        return np.asarray(profits(self.held(day), returns, self.unit, np.inf))

    def days(self) -> Iterator[tuple[Bool[np.ndarray, " p"], Day]]:
        """For a baseline, each day's assets with enough returns, and its inputs for those."""
        realized = self.observations.realized
        for end in self.ends:
            members, (y, found) = np.array(self._members(end)).ravel(), self._zeros(end)
            if not members.any():
                raise self._too_few(end)
            y, treated = (a.reshape(len(y), -1)[:, members] for a in (y, zeros.replace(y, found)))
            for day in range(end, min(end + self.refit, self.ends.stop)):
                first, now = (own - self._start(end) for own in (self._start(day), day))
                held, outcome = self.holdings(day)[..., members], self.outcomes(day)[:, members]
                past = None if realized is None else realized.to_numpy()[self._start(day) : day]
                known = y[first:now], treated[now], held, self.unit, outcome.sum(1), past
                yield members, Day(*known)

    def _too_few(self, end: int) -> ValueError:
        return ValueError(
            f"The window that ends at {show(self.observations.y.index[end - 1])} has fewer "
            f"than {MIN_OBSERVATIONS} observed values of a series."
        )

    def _members(self, end: int) -> tuple[bool, ...]:
        y = zeros.replace(*self._zeros(end))[: -self.refit]
        return tuple(np.sum(~np.isnan(y.reshape(len(y), -1)), axis=0) >= MIN_OBSERVATIONS)

    def _start(self, end: int) -> int:
        return 0 if self.expanding else end - self.window

    def _halts(self, end: int) -> Bool[np.ndarray, "days *p"]:
        y = self.y[self._start(end) : end + self.refit]
        return zeros.find_halts(y, len(y) - self.refit) & (self.treatment in zeros.DROP_HALTS)

    def _zeros(self, end: int) -> tuple[Float[np.ndarray, "days *p"], list[zeros.Zeros | None]]:
        """A window's days and those until the next fit, less halts; and the window's zeros."""
        y = np.where(self._halts(end), np.nan, self.y[self._start(end) : end + self.refit])
        return y, zeros.find(y[: -self.refit], self.treatment)

    def _absent(self) -> Bool[np.ndarray, "days p"]:
        """Where there is no return to judge. Scattered days without a trade are forecast too."""
        absent = np.isnan(self.y)
        for end in self.ends:
            y, found = self._zeros(end)
            y = zeros.replace(y, found) if self.treatment == "missing" else y
            absent[end : end + self.refit] = np.isnan(y[-self.refit :])
        return absent.reshape(len(absent), -1)


def padded(values: np.ndarray, length: int) -> np.ndarray:
    """With missing days at the end."""
    spare = [(0, max(length - len(values), 0))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, spare, constant_values=np.nan)
