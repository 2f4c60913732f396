"""Refusing at once what would not fit in memory."""

import psutil


def check_memory(values: int, what: str, remedy: str) -> None:
    """Refuse a result of so many float64 values if it would take over half of the memory."""
    if (needed := 8 * values) > (limit := psutil.virtual_memory().total / 2):
        raise ValueError(
            f"{what} would take {needed / 1e9:,.1f} GB, and the limit is half of this machine's "
            f"memory, {limit / 1e9:,.1f} GB. Ask for fewer {remedy}."
        )
