"""A progress bar, which appears only once a run has taken a while."""

import jax
from tqdm import tqdm

QUIET_SECONDS = 2.0


def progress_bar(total: int, progress: bool | None, label: str = "warm-up") -> tqdm:
    delay = QUIET_SECONDS if progress is None else 0
    quiet = progress is False or jax.process_index() > 0
    return tqdm(total=total, disable=quiet, delay=delay, desc=label)
