"""The fits to a panel of series."""

from collections.abc import Hashable, Iterator, Mapping

import pandas as pd

from jaxsv.results import tables
from jaxsv.results.fit import Fit


class Fits(Mapping[Hashable, Fit]):
    """A `Fit` for each series, by name. `jaxsv.fit_many` makes one.

    Attributes:
        failures: For each series that has no fit, the reason.
    """

    def __init__(self, fits: dict[Hashable, Fit], failures: dict[Hashable, str]) -> None:
        self._fits, self.failures = fits, failures

    def __getitem__(self, name: Hashable) -> Fit:
        if name in self.failures:
            raise KeyError(f"{name!r} has no fit: {self.failures[name]}")
        return self._fits[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self, interval: float = 0.95) -> pd.DataFrame:
        """Summarise the posterior of each series' parameters.

        Args:
            interval: The probability of the central credible interval.

        Returns:
            A row for each series and parameter, with the columns of `Fit.summary`, and `converged`.
        """
        parts = [fit.summary(interval).assign(converged=fit.converged) for fit in self.values()]
        keys = pd.Index(list(self), tupleize_cols=False)
        return (
            pd.concat(parts, keys=keys, names=["series", "parameter"]) if parts else pd.DataFrame()
        )

    def __repr__(self) -> str:
        table = tables.format_summary(self.summary().astype({"converged": str})) if self else ""
        return "\n".join([table, *(f"{name}: {why}" for name, why in self.failures.items())])
