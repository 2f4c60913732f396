"""The manual's Python examples run, each page as one program."""

import re
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.optimised

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: blocks
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}


@pytest.mark.parametrize(
    "page", [pytest.param(p, marks=() if p == "README.md" else pytest.mark.slow) for p in PAGES]
)
@pytest.mark.filterwarnings("error::jaxsv.ConvergenceWarning")
def test_examples_run_and_converge(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(PAGES[page]), {})
    printed = capsys.readouterr().out
    assert printed
    assert not re.search(r"\bnan\b", printed, re.IGNORECASE)
    if page == "README.md":
        assert_same_posterior(printed, (ROOT / page).read_text("utf-8"))


def assert_same_posterior(printed, shown):
    """On another machine, rounding can send the chains their own ways."""
    rows = (
        re.findall(r"^(?:mu|phi|sigma|rho) +(.*)", text, re.MULTILINE) for text in (printed, shown)
    )
    ours, theirs = (np.array([row.split() for row in table], float) for table in rows)
    assert ours.shape == theirs.shape == (4, 7)
    error = ours[:, 1] * np.sqrt(1 / ours[:, 4] + 1 / theirs[:, 4])
    assert np.all(np.abs(ours[:, 0] - theirs[:, 0]) < 4 * error)
