"""The manual's Python examples run, each page as one program, and give what the page shows."""

import re

import numpy as np
import pytest
from PIL import Image

from docs.tools import examples

pytestmark = pytest.mark.optimised


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=() if p == "README.md" else pytest.mark.costly) for p in examples.PAGES],
)
@pytest.mark.filterwarnings("error::jaxsv.ConvergenceWarning")
def test_examples_run_and_converge(page):
    everything = ""
    for block, printed, pictures in examples.run(examples.PAGES[page]):
        everything += printed
        if block["shown"]:
            assert words(printed) == words(block["shown"]), "Run `make examples`."
            assert_same_posterior(printed, block["shown"])
            assert_same_figures(printed, block["shown"])
        for path, figure in pictures.items():
            with Image.open(path) as picture:
                assert picture.text["Description"] == examples.labels(figure)
    assert everything
    assert not re.search(r"\bnan\b", everything, re.IGNORECASE)


def test_every_picture_is_made_by_an_example():
    made = {
        (page.parent / link).resolve()
        for page in examples.PAGES.values()
        for block in examples.BLOCK.finditer(page.read_text("utf-8"))
        for link in re.findall(r"\]\((.*)\)", block["images"])
    }
    assert made == set(examples.ROOT.resolve().glob("docs/**/*.png"))


def words(text):
    """On another machine, rounding can send the chains their own ways, and so the numbers."""
    return set(re.findall(r"[A-Za-z_]{2,}", text))


def assert_same_posterior(printed, shown):
    rows = (
        re.findall(r"^(?:mu|phi|sigma|rho|nu)((?: +\S+){7})$", text, re.MULTILINE)
        for text in (printed, shown)
    )
    ours, theirs = (np.array([row.split() for row in own], float).reshape(-1, 7) for own in rows)
    assert len(ours) == len(theirs)
    assert bool(len(ours)) == ("inefficiency" in shown)
    error = ours[:, 1] * np.sqrt(1 / ours[:, 4] + 1 / theirs[:, 4])
    assert np.all(np.abs(ours[:, 0] - theirs[:, 0]) < 4 * error)


def assert_same_figures(printed, shown):
    """A risk table goes by its own Monte Carlo errors. Any other figure may move by a tenth."""
    if "inefficiency" in shown:
        return
    ours, theirs = (np.array(re.findall(r"-?\d+\.?\d*", text), float) for text in (printed, shown))
    if "value_at_risk_error" not in shown:
        assert ours == pytest.approx(theirs, rel=0.1, abs=0.005)
        return
    ours, theirs = ours.reshape(-1, 5), theirs.reshape(-1, 5)
    assert np.all(np.abs(ours - theirs)[:, 1:3] < 4 * np.hypot(ours[:, 3:], theirs[:, 3:]))


@pytest.mark.parametrize(
    ("shown", "wrong"),
    [("value_at_risk_error\n0.99 3.92 4.91 0.02 0.03", ("3.92", "4.12")), ("4.4", ("4.4", "5.4"))],
)
def test_a_wrong_figure_would_be_seen(shown, wrong):
    assert_same_figures(shown, shown)
    with pytest.raises(AssertionError):
        assert_same_figures(shown.replace(*wrong), shown)
