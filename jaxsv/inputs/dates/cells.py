"""One date or one time of day, as people and spreadsheets write it."""

import datetime
import re
from collections.abc import Mapping
from typing import NamedTuple

from jaxsv.inputs.dates import months

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = ORDERS = ("day", "month", "year")
YEARS = range(1500, 2200)
LONGEST = 64
MINGUO = 1911  # the year before the first of Taiwan's calendar, in which 114 is 2025

_TOKENS = re.compile(r"\d+|[^\W\d_]+")
_MARKS = re.compile(r"\w[\w\s.,/:'’\-–‐‑]*")
_QUARTER = re.compile(
    r"(\d{4}|\d\d)[-./ :]*[qtk]\s?([1-4])|(?:[qtk]([1-4])|([1-4])[qtk])[-./ ']*(\d{4}|\d\d)"
)
_ASIDES = re.compile(r"^x(?=\d{4}\D)| ?\([^\W\d]{1,3}\)$")  # R's mark on a name, and a weekday
_WEEK = re.compile(r"(\d{4})-?w(\d\d?)")
_TIME = re.compile(
    r"(?P<hour>\d\d?)[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<part>\d+))?)?"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?)?\s*(?P<zone>[a-z]{1,4})?\s*"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?:\s*[\[(]?[a-z_/]+[\])]?)?"
)
TIME_AT_END = r"^(?P<date>.*?\d\D*?)[\sT_,;]+(?P<time>\d\d?:\d\d.*|\d\d?\.\d\d\.\d\d|\d{6})$"


class Day(NamedTuple):
    year: int  # under 100 if it has two digits
    month: int
    day: int


class Written(NamedTuple):
    """A cell's date under each order of its parts that gives one."""

    readings: dict[str, Day]
    period: str  # "day", "week", "month", "quarter" or "year"


class Time(NamedTuple):
    nanoseconds: int
    offset: int | None  # from UTC, in seconds


def read_date(cell: str) -> Written | None:
    text = _ASIDES.sub("", months.plain(cell).strip(" '"))
    if len(text) > LONGEST or not _MARKS.fullmatch(text):
        return None
    if match := _QUARTER.fullmatch(text):
        year, quarter = match[1] or match[5], match[2] or match[3] or match[4]
        return _written("quarter", dict.fromkeys(ORDERS, (year, 3 * int(quarter) - 2, 1)))
    if (match := _WEEK.fullmatch(text)) and 1 <= int(match[2]) <= 53:
        monday = datetime.date.fromisocalendar(int(match[1]), 1, 1)
        monday += datetime.timedelta(weeks=int(match[2]) - 1)
        return Written(dict.fromkeys(ORDERS, Day(monday.year, monday.month, monday.day)), "week")
    tokens = [token for token in _TOKENS.findall(text) if token not in months.FILLERS]
    numbers = [token for token in tokens if token.isdecimal()]
    if not 1 <= len(numbers) <= 3 or not any(len(number) in (2, 4, 6, 8) for number in numbers):
        return None
    named = [months.month_of(token) for token in tokens if not token.isdecimal()]
    if None in named:
        return None
    # The last one, since "mar" is also a Tuesday.
    month = next(filter(None, reversed(named)), None)
    if month and len(numbers) < 3:
        return _with_name(month, numbers)
    return _of_digits(numbers, text)


def read_time(cell: str) -> Time | None:
    text = cell.strip().lower()
    if text.isdecimal() and len(text) <= 6:  # 930 or 093000
        text = text.zfill(4 if len(text) <= 4 else 6)
        text = ":".join(text[i : i + 2] for i in range(0, len(text), 2))
    if not (match := _TIME.fullmatch(text)):
        return None
    hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
    if hour > (12 if match["half"] else 24) or minute > 59 or second > 60:
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    offset = 0 if match["zone"] in ("z", "utc", "gmt") else None
    if match["sign"]:
        offset = int(match["sign"] + "60") * (60 * int(match["hours"]) + int(match["minutes"] or 0))
    part = int((match["part"] or "").ljust(9, "0")[:9])
    return Time((3600 * hour + 60 * minute + second) * 10**9 + part, offset)


def _with_name(month: int, numbers: list[str]) -> Written | None:
    if len(numbers) == 1:
        return _written("month", dict.fromkeys(ORDERS, (numbers[0], month, 1)))
    first, second = numbers
    if len(first) == 4:
        return _written("day", dict.fromkeys(ORDERS, (first, month, second)))
    readings = dict.fromkeys(ORDERS, (second, month, first))
    return _written(
        "day", readings | ({YEAR_FIRST: (first, month, second)} if len(second) < 4 else {})
    )


def _of_digits(numbers: list[str], text: str) -> Written | None:
    lengths = tuple(map(len, numbers))
    if lengths in ((1, 6), (2, 6)) and "." in text:  # a spreadsheet took 13.04.2020 for 13.042020
        numbers = [numbers[0], numbers[1][:2], numbers[1][2:]]
    elif lengths == (8,):
        (digits,) = numbers
        ahead = digits[:4], digits[4:6], digits[6:]
        if found := _written("day", dict.fromkeys(ORDERS, ahead)):
            return found
        numbers = [digits[:2], digits[2:4], digits[4:]]
    if len(numbers) == 2 and 4 in lengths:
        year, month = numbers if lengths[0] == 4 else numbers[::-1]
        return _written("month", dict.fromkeys(ORDERS, (year, month, 1)))
    if lengths in ((1, 2), (2, 2)) and "/" in text:
        return _written("month", dict.fromkeys(ORDERS, (numbers[1], numbers[0], 1)))
    if len(numbers) != 3:
        return None
    first, second, third = numbers
    if len(first) == 3 and first[0] == "1" and len(second) == len(third) == 2:
        first = str(int(first) + MINGUO)
    if len(first) == 4:
        return _written("day", dict.fromkeys(ORDERS, (first, second, third)))
    readings = {DAY_FIRST: (third, second, first), MONTH_FIRST: (third, first, second)}
    if len(third) < 4:
        readings[YEAR_FIRST] = first, second, third
    return _written("day", readings)


def _written(
    period: str, readings: Mapping[str, tuple[str, str | int, str | int]]
) -> Written | None:
    valid = {}
    for order, (year, month, day) in readings.items():
        if len(str(month)) > 2 or len(str(day)) > 2:
            continue
        if len(year) == 2 or (len(year) == 4 and int(year) in YEARS):
            try:
                datetime.date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
            except ValueError:
                continue
            valid[order] = Day(int(year), int(month), int(day))
    return Written(valid, period) if valid else None
