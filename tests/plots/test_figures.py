import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager

import jaxsv
from jaxsv.inputs.observations import observe
from jaxsv.inputs.units import unit_name
from jaxsv.plots import series_plots
from tests import series
from tests.made_up import fit_at

PARAMS = {"mu": 1.0, "phi": 0.8, "sigma": 0.4}
Y = series.sp500()[-30:]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_the_unit_goes_from_the_file_to_the_axes_unless_the_series_is_rescaled(tmp_path):
    np.exp(Y.cumsum() / 100).rename("Close").to_csv(tmp_path / "prices.csv")
    y = jaxsv.read_returns(tmp_path / "prices.csv")
    assert unit_name(y / 100) == "units of y per day"
    fit_at(jaxsv.SV(), PARAMS, observe(jaxsv.SV(), y - y.mean()).y, 0.0).save(tmp_path / "fit.nc")
    fit = jaxsv.load(tmp_path / "fit.nc")
    forecast = fit.forecast(3)
    labels = [axes.get_ylabel() for figure in (fit.plot(), forecast.plot()) for axes in figure.axes]
    assert all("% per day" in text for text in (*labels, repr(fit), repr(forecast)))


def test_a_fans_legend_has_its_colours():
    figure = fit_at(jaxsv.SV(), PARAMS, Y, 0.0).forecast(3).plot()
    bands = [tuple(band.get_facecolor()[0]) for band in figure.axes[1].collections]
    assert [tuple(patch.get_facecolor()) for patch in figure.legends[0].get_patches()] == bands
    assert [colour[3] for colour in bands] == [1, 1, 1]


def test_a_comparison_marks_fits_that_have_not_converged():
    table = pd.DataFrame(
        {"log_bayes_factor": [0, -3], "error": 0.1, "converged": [True, False]}, ["a", "b"]
    )
    (axes,) = series_plots.plot_comparison(table).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "b (not converged)"]


def test_a_label_gets_a_font_that_has_its_signs_or_a_warning():
    # Of Matplotlib's own fonts, only STIX has this hiragana.
    assert not font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_char_index(ord("の"))
    with warnings.catch_warnings(action="error", category=UserWarning):
        fit_at(jaxsv.SV(), PARAMS, Y.rename("の"), 0.0).plot().canvas.draw()
    with pytest.warns(UserWarning, match="Glyph"):
        fit_at(jaxsv.SV(), PARAMS, Y.rename("\U0010fff0"), 0.0).plot().canvas.draw()


@pytest.mark.parametrize(
    ("days", "breaches", "words"),
    [
        (1000, range(0, 1000, 100), "passes"),
        (1000, range(0, 1000, 30), "understates"),
        (1000, [], "overstates"),
        (1000, range(10), "not independent"),
        (50, [], "too few days"),
    ],
)
def test_a_backtest_ends_with_a_verdict(days, breaches, words):
    hit = pd.array(np.isin(np.arange(days), breaches))
    table = pd.DataFrame({"breach": hit, "log_score": 0.0, "value_at_risk": 2.0, "ess": 100})
    found = jaxsv.Backtest(table, None, np.ones((days, 1, 1, 1)), 0.99)
    assert words in found.verdict
    assert " ".join(repr(found).split()).endswith(found.verdict)
