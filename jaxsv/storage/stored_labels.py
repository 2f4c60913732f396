"""pandas' labels as JSON, and back."""

import contextlib
import datetime
import decimal
import re
from collections.abc import Hashable
from typing import Any

import dateutil.tz
import numpy as np
import pandas as pd

Json = Any


def describe_label(label: Hashable) -> Json:
    """A label of a kind that is not known comes back as its text."""
    if isinstance(label, tuple):
        return list(map(describe_label, label))
    if label is pd.NaT or label is pd.NA:
        return None
    if isinstance(label, datetime.datetime | np.datetime64):
        stamp = pd.Timestamp(label)
        return {"datetime": stamp.isoformat(), "zone": _describe_zone(stamp.tz)}
    if isinstance(label, datetime.date | datetime.time):
        return {type(label).__name__: label.isoformat()}
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return {"duration": pd.Timedelta(label).isoformat()}
    if isinstance(label, pd.Period):
        return {"period": label.ordinal, "frequency": label.freqstr}
    if isinstance(label, pd.Interval):
        return {"interval": describe_label((label.left, label.right, label.closed))}
    if isinstance(label, decimal.Decimal):
        return {"decimal": str(label)}
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float | None) else str(label)


def build_label(described: Json) -> Hashable:
    if isinstance(described, list):
        return tuple(map(build_label, described))
    if not isinstance(described, dict):
        return described
    kind, value = next(iter(described.items()))
    if kind == "datetime" and described.get("zone") is not None:
        return pd.Timestamp(value).tz_convert(_build_zone(described["zone"]))
    return {
        "datetime": pd.Timestamp,
        "date": datetime.date.fromisoformat,
        "time": datetime.time.fromisoformat,
        "duration": pd.Timedelta,
        "period": lambda ordinal: pd.Period(ordinal=ordinal, freq=described["frequency"]),
        "interval": lambda parts: pd.Interval(*map(build_label, parts)),
        "decimal": decimal.Decimal,
    }[kind](value)


def describe_index(index: pd.Index) -> dict[str, Json]:
    named = {
        "names": describe_label(tuple(index.names)),
        "frequency": getattr(index, "freqstr", None),
    }
    if isinstance(index, pd.MultiIndex):
        levels = map(index.get_level_values, range(index.nlevels))
        return named | {"levels": list(map(describe_index, levels))}
    if isinstance(index, pd.RangeIndex):
        return named | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.PeriodIndex):
        return named | {"periods": index.asi8.tolist()}
    if isinstance(index, pd.TimedeltaIndex):
        return named | {"durations": index.asi8.tolist(), "unit": index.unit}
    if isinstance(index, pd.DatetimeIndex):
        zone = _describe_zone(index.tz)
        return named | {"times": index.asi8.tolist(), "unit": index.unit, "zone": zone}
    return named | {"labels": describe_label(tuple(index)), "type": str(index.dtype)}


def build_index(described: dict[str, Json]) -> pd.Index:
    if "levels" in described:
        index = pd.MultiIndex.from_arrays(list(map(build_index, described["levels"])))
    elif "range" in described:
        index = pd.RangeIndex(*described["range"])
    elif "periods" in described:
        index = pd.PeriodIndex.from_ordinals(described["periods"], freq=described["frequency"])
    elif "durations" in described:
        index = pd.Index(np.array(described["durations"], f"timedelta64[{described['unit']}]"))
    elif "times" in described:
        index = pd.Index(np.array(described["times"], f"datetime64[{described['unit']}]"))
        if described["zone"] is not None:
            index = index.tz_localize("UTC").tz_convert(_build_zone(described["zone"]))
    else:
        labels = list(map(build_label, described["labels"]))
        index = pd.Index(labels, tupleize_cols=len(described["names"]) > 1)
        if described.get("type", "str") != "str":
            with contextlib.suppress(TypeError, ValueError, NotImplementedError):
                index = index.astype(described["type"])
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        with contextlib.suppress(ValueError):  # a custom calendar has no name to go by
            index.freq = described["frequency"]
    return index.set_names(list(build_label(described["names"])))  # type: ignore[call-overload]


def _describe_zone(zone: datetime.tzinfo | None) -> str | float | None:
    """Its name, or its seconds ahead of UTC if that never changes."""
    if zone is None:
        return None
    if type(zone).__module__.startswith("dateutil"):
        return repr(zone)
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds() if offset else "UTC"
    return str(zone)


def _build_zone(described: str | float) -> datetime.tzinfo:
    """A zone that this machine does not know gives way to UTC, which keeps the instants."""
    if described == "tzlocal()":
        return dateutil.tz.tzlocal()
    if match := re.fullmatch(r"tzoffset\((?:'(.*)'|None), (-?\d+)\)", str(described)):
        return dateutil.tz.tzoffset(match[1], int(match[2]))
    if match := re.fullmatch(r"pytz\.FixedOffset\((-?\d+)\)", str(described)):
        described = 60 * int(match[1])
    if not isinstance(described, str):
        return datetime.timezone(datetime.timedelta(seconds=described))
    if match := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", described):
        described = f"dateutil/{match[1]}"
    try:
        return pd.Timestamp(0, tz=described).tz or datetime.UTC
    except (KeyError, ValueError, OSError):
        return datetime.UTC
