"""A known series, written in a random mix of shapes, comes back the same or is refused."""

import csv
import io
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from numpy.testing import assert_allclose, assert_array_equal

from jaxsv import read_returns

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def written(*formats):
    return [lambda date, form=form: date.strftime(form).split("|") for form in formats]


def spoken(form, *languages):
    return [lambda date, own=own: [format_date(date, form, own)] for own in languages]


def epochs(*powers):
    return [lambda date, p=p: [str(int(date.timestamp()) * 10**p)] for p in powers]


WRITERS = {
    "B": [
        *written("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d", "%d-%b-%y", "%d%b%Y"),
        *written("%b %d, %Y", "%A, %B %d, %Y", "%Y年%m月%d日", "%Y|%m|%d", "%d|%m|%Y", "%y-%m-%d"),
        *written("%Y-%m-%dT00:00:00Z", "%Y/%m/%d 00:00", "%d%m%Y", "%b %d|%Y", "%Y|%b|%d"),
        *spoken("medium", "fr", "es", "pt", "it", "nl", "pl", "tr", "ru", "sv", "ko", "hu"),
        *spoken("long", "de", "fr", "es", "pl", "ru"),
        *epochs(0, 3, 9),
        lambda date: [str(date.toordinal() - 693594)],
    ],
    "MS": [
        *written(
            "%Y%m",
            "%b %y",
            "%b-%Y",
            "%YM%m",
            "%Y-%m",
            "%m/%Y",
            "%m/%d/%Y",
            "%Y|%m",
            "%Y.%m",
            "%m/%y",
        ),
        *spoken("LLLL y", "de", "it", "fi"),
        lambda date: [f"{date.year + (date.month - 1) / 12:.3f}"],
    ],
    "QS": [
        lambda date, form=form: [form.format(y=date.year, q=date.quarter)]
        for form in ("{y}Q{q}", "Q{q} {y}", "{y}-Q{q}", "{y} Q{q}", "{q}Q{y}", "{y}:{q}")
    ],
    "3h": [
        *written("%Y-%m-%d %H:%M:%S", "%Y.%m.%d|%H:%M", "%Y%m%d|%H%M%S", "%m/%d/%Y %I:%M %p"),
        *written("%Y%m%d %H%M%S", "%d.%m.%Y %H:%M:%S.000", "%Y%m%d%H%M", "%Y-%m-%d %H:%M+01:00"),
        *epochs(0, 3, 6),
    ],
}
CLOSES = [
    "Close",
    "Adj Close",
    "Schlusskurs",
    "Dernier",
    "Último",
    "收盘",
    "PX_LAST",
    "AAPL.Adjusted",
]


def write(seed):
    """The file's bytes, the options that it needs, and its prices."""
    pick, rng = random.Random(seed), np.random.default_rng(seed)
    frequency = pick.choice(["B", "B", *WRITERS])
    start = pd.Timestamp(pick.choice([1985, 1998, 1999, 2008]), pick.choice([1, 10]), 1)
    dates = pd.date_range(
        start, periods=pick.choice([45, 90, 400][: 2 if "S" in frequency else 3]), freq=frequency
    )
    level = pick.choice([1.5, 80, 2400, 118_000])
    prices = pd.Series((level * np.exp(rng.normal(0, 0.01, len(dates)).cumsum())).round(4), dates)
    delimiter, (group, mark) = (
        pick.choice(",,;\t| "),
        pick.choice(["\0.", "\0.", ",.", ".,", " ,", "'.", "\0,"]),
    )
    when, code = (
        pick.choice(WRITERS[frequency]),
        pick.choice(["", "NA", "null", ".", "-99.99", "C", "…"]),
    )
    if pick.random() < 0.4:
        prices.iloc[7] = np.nan

    def number(value):
        text = f"{value:,.4f}".translate({44: group.strip("\0"), 46: mark})
        return (
            (code or "NA" * (delimiter == " ")).replace(".9", mark + "9")
            if np.isnan(value)
            else text
        )

    parts = len(when(dates[0]))
    head = [pick.choice(["Date", "", "Datum", "Tarih", "Kuupäev", "DATE"]), *[""] * (parts - 1)]
    head = [name or f"V{i}" for i, name in enumerate(head)] if delimiter == " " else head
    wide, close, options = pick.random() < 0.5, pick.choice(CLOSES), {}
    head += ["Open", close, "Volume"] if wide else [close]
    rows = [
        [
            *when(d),
            *([number(p * 1.01), number(p), str(rng.integers(10**9))] if wide else [number(p)]),
        ]
        for d, p in prices.items()
    ]
    shape = pick.choice(["plain", "plain", "long", "side by side", "stacked", "paged", "units"])
    if shape == "long":
        other = [
            [*row[:parts], *(number(5 + k / 100) for _ in row[parts:])]
            for k, row in enumerate(rows)
        ]
        pairs = [[[name, *row] for row in own] for name, own in (("AAA", other[3:]), ("BBB", rows))]
        head, rows, options = ["ticker", *head], pairs[0] + pairs[1], {"column": "BBB"}
    rows = rows[:: pick.choice([1, -1])]
    if shape == "side by side" and parts == 1 and delimiter != " ":
        left = [[row[0], number(5 + k / 100)] for k, row in enumerate(rows[2::2])]
        left += [["", ""]] * (len(rows) - len(left))
        rows = [[*ours, "", *theirs] for ours, theirs in zip(left, rows, strict=True)]
        head, options = [head[0], "Other", "", *head], {"column": close}
    if shape == "paged":
        rows.insert(30, head)
    if shape == "units" and delimiter != " ":
        rows.insert(0, [""] * parts + ["(USD)"] * (len(head) - parts))
    if shape == "stacked":
        annual = [[str(2001 + k), *map(number, [9.5] * (len(head) - 1))] for k in range(5)]
        rows += [[], ["Annual averages"], head, *annual]
    before = pick.choice(
        [[], [], [["Daily data, as of 2024"], []], [["# made up"], ["Source: a test"]]]
    )
    after = pick.choice([[], [], [[], ["Copyright 2016 nobody"]]])
    text = io.StringIO()
    quoting, ending = pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), pick.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(
        [*before, head, *rows, *after]
    )
    return text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16"])), options, prices


@pytest.mark.parametrize(
    "seeds", [range(200), pytest.param(range(200, 4000), marks=pytest.mark.slow)]
)
def test_it_comes_back_the_same_or_is_refused(tmp_path, seeds):
    refused = {}
    for seed in seeds:
        content, options, prices = write(seed)
        (path := tmp_path / "file.txt").write_bytes(content)
        try:
            found = read_returns(path, **options)
        except ValueError as error:
            if "dayfirst=" not in str(error):
                refused[seed] = str(error)
                continue
            with warnings.catch_warnings(action="ignore"):  # the wrong way has odd gaps
                both = [read_returns(path, dayfirst=way, **options) for way in (True, False)]
            (found,) = (
                y for y in both if y.index[-1] == prices.index[-1] and y.index[0] == prices.index[1]
            )
        expected = 100 * np.log(prices.dropna()).diff().iloc[1:]
        assert_array_equal(found.index, expected.index, err_msg=f"seed {seed}")
        assert_allclose(found, expected, atol=1e-9, err_msg=f"seed {seed}")
    assert len(refused) < 0.02 * len(seeds), refused
