"""Long absences of an asset, such as before its listing, which a sampler can adapt to."""

import numpy as np
from jaxtyping import Bool, Int

from jaxsv.models.data import Spells
from jaxsv.numerics.over_time.steady import BLOCK

SHORTEST = 4  # blocks
MAX_SPELLS = 4  # each adds to the cost of an iteration


def find_spells(absent: Bool[np.ndarray, "n p"]) -> Spells:
    """Spells begin with a block. If there would be too many, the shorter absences are left out."""
    days = np.pad(absent, ((0, -len(absent) % BLOCK), (0, 0)), "edge")
    blocks, shortest = days.reshape(-1, BLOCK, days.shape[1]).all(axis=1), SHORTEST
    while (long := np.apply_along_axis(_run_lengths, 0, blocks) >= shortest).any():
        starts = [0, *np.flatnonzero(np.diff(long, axis=0).any(axis=1)) + 1]
        if len(starts) <= MAX_SPELLS:
            return tuple((int(k) * BLOCK, tuple(np.flatnonzero(long[k]).tolist())) for k in starts)
        shortest += SHORTEST
    return ()


def _run_lengths(flags: Bool[np.ndarray, " blocks"]) -> Int[np.ndarray, " blocks"]:
    """Of the run that each true flag belongs to."""
    run = np.cumsum(~flags)
    return flags * np.bincount(run[flags], minlength=run[-1] + 1)[run]
