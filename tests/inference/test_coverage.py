import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from jaxsv.inference.validation import coverage


def verdict(breaches, level=0.99):
    table = pd.DataFrame({"breach": breaches, "log_score": 0.0, "ess": 100.0})
    return jaxsv.Backtest(table, table["ess"], np.ones((len(table), 1, 1, 1)), level).verdict


def test_the_statistics_are_likelihood_ratios():
    breaches = np.random.default_rng(0).random(400) < 0.1
    breaches[1:] |= breaches[:-1] & (np.arange(399) % 2 == 0)
    counts = [breaches.sum(), (~breaches).sum()]
    rate = stats.power_divergence(counts, [40, 360], lambda_=0).statistic
    pairs = pd.crosstab(breaches[:-1], breaches[1:])
    clustering = stats.chi2_contingency(pairs, correction=False, lambda_=0).statistic
    assert_allclose(coverage.statistics(breaches, 0.1), (rate, clustering))
    assert_allclose(coverage.statistics(np.zeros(50, bool), 0.01), (-100 * np.log(0.99), 0))


def test_exact_p_values_are_sums_over_every_sequence():
    every = np.array(list(itertools.product([False, True], repeat=9)))
    counts = every.sum(1)
    chances = 0.2**counts * 0.8 ** (9 - counts)
    rates, clusterings = np.transpose([coverage.statistics(row, 0.2) for row in every])
    for row, count, rate, clustering in zip(every, counts, rates, clusterings, strict=True):
        assert_allclose(coverage.exact_coverage_p(row, 0.2), chances[rates > rate - 1e-9].sum())
        expected = np.mean(clusterings[counts == count] > clustering - 1e-9)
        assert_allclose(coverage.exact_independence_p(row), expected)


@pytest.mark.parametrize(("days", "level"), [(200, 0.99), (250, 0.99), (500, 0.95)])
def test_the_verdict_fails_a_right_value_at_risk_at_most_one_time_in_twenty(days, level):
    years = np.random.default_rng(0).random((1000, days)) < 1 - level
    size = np.mean(["fails" in verdict(year, level) for year in years])
    assert size < 0.05 + 3 * (0.05 * 0.95 / len(years)) ** 0.5


@pytest.mark.parametrize(
    ("days", "breaches", "words"),
    [
        (250, [], "passes"),
        (250, range(0, 240, 40), "passes"),
        (250, range(0, 245, 35), "understates"),
        (600, [], "overstates"),
        (250, [100, 101, 102], "not independent"),
    ],
)
def test_the_verdict_names_the_fault(days, breaches, words):
    assert words in verdict(np.isin(np.arange(days), breaches))
