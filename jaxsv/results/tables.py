"""Posterior summaries as tables."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.results import diagnostics
from jaxsv.results.diagnostics import Chains

BLOCK_VALUES = 2_000_000  # paths are summarised in blocks of dates, to bound the scratch memory


def scalar_draws(draws: Mapping[str, np.ndarray]) -> dict[str, Chains]:
    """One entry for each element of each parameter, named as `phi` or `phi[0]`."""
    return {
        name + (f"[{','.join(map(str, index))}]" if index else ""): values[(..., *index)]
        for name, values in draws.items()
        for index in np.ndindex(values.shape[2:])
    }


def parameter_table(draws: Mapping[str, np.ndarray], interval: float) -> pd.DataFrame:
    if not 0 < interval < 1:
        raise ValueError(f"interval is a probability between 0 and 1, not {interval}.")
    ends = ((1 - interval) / 2, (1 + interval) / 2)
    rows = {}
    for name, chains in scalar_draws(draws).items():
        size = diagnostics.effective_size(chains)
        # Deviations from one draw, so that a fixed parameter has its exact value and no spread.
        deviations = chains - chains.flat[0]
        rows[name] = {
            "mean": chains.flat[0] + deviations.mean(),
            "sd": deviations.std(),
            **dict(zip(map(quantile_label, ends), np.quantile(chains, ends), strict=True)),
            "ess": size,
            "r_hat": diagnostics.r_hat(chains),
            "inefficiency": chains.size / size,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def path_table(
    paths: Float[np.ndarray, "samples n *r"],
    transform: Callable[[np.ndarray], np.ndarray],
    quantiles: Sequence[float],
    index: pd.Index,
) -> pd.DataFrame:
    """The mean and quantiles, at each date, of a function of the state."""
    if not all(0 <= quantile <= 1 for quantile in quantiles):
        raise ValueError(f"quantiles must lie between 0 and 1, not {quantiles}.")
    width, blocks = max(1, BLOCK_VALUES // len(paths)), []
    for start in range(0, len(index), width):
        values = transform(paths[:, start : start + width])
        blocks.append(np.vstack([values.mean(0), np.quantile(values, quantiles, axis=0)]).T)
    columns = ["mean", *map(quantile_label, quantiles)]
    return pd.DataFrame(np.concatenate(blocks), index=index, columns=columns)


def quantile_label(quantile: float) -> str:
    return f"{100 * quantile:g}%"


def format_summary(summary: pd.DataFrame) -> str:
    digits = {"ess": "{:.0f}", "r_hat": "{:.3f}", "inefficiency": "{:.1f}"}
    formats = {name: digits.get(name, "{:#.4g}").format for name in summary.columns}
    return summary.to_string(formatters=formats, na_rep="-")
