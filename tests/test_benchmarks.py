"""The manual's figures are those of the benchmarks' records. Nothing here is timed."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.tools import pages, records, running, timing

TEXTS = {str(page.relative_to(records.ROOT)): page.read_text("utf-8") for page in pages.pages()}


@pytest.mark.parametrize("page", [name for name in TEXTS if "<!-- benchmark" in TEXTS[name]])
def test_a_pages_tables_are_those_of_the_records(page):
    assert pages.filled(TEXTS[page]) == TEXTS[page], "Run `python -m benchmarks --pages`."
    assert len(pages.BLOCK.findall(TEXTS[page])) == TEXTS[page].count("<!-- benchmark")


def test_every_benchmark_has_a_record_that_a_page_shows():
    shown = {(name, table) for _, name, table, _ in pages.BLOCK.findall("".join(TEXTS.values()))}
    for name in running.MODULES.keys() - {"accelerator"}:  # which is for a user's own device
        rows = [row for record in records.load(name).values() for row in record["rows"]]
        assert rows, name
        assert {(name, row["table"]) for row in rows} <= shown


@pytest.mark.parametrize("name", ["length", "reference"])
def test_each_case_of_a_check_has_passed(name):
    verdicts = [[row["passed"] for row in own["rows"]] for own in records.load(name).values()]
    assert verdicts
    assert all(own and all(own) for own in verdicts)


def test_no_record_has_failed_and_every_whole_fit_has_converged():
    rows = [
        row
        for name in running.MODULES
        for own in records.load(name).values()
        for row in own["rows"]
    ]
    assert [row for row in rows if row.get("passed") is False] == []
    fits = [row["cells"] for row in rows if {"Worst R-hat", "Least ESS"} <= row["cells"].keys()]
    assert len(fits) >= 9
    for cells in fits:
        assert float(cells["Worst R-hat"]) <= 1.01, cells
        assert float(cells["Least ESS"].replace(",", "")) >= 400, cells


@pytest.mark.parametrize("name", sorted(running.MODULES.keys() - {"accelerator"}))
def test_each_record_names_its_run_and_a_tables_timings_share_a_processor(name):
    found = records.load(name)
    assert all(
        own["run"].keys() == {"date", "commit", "machine", "versions"} for own in found.values()
    )
    if name not in running.UNTIMED:
        pairs = {
            (row["table"], own["run"]["machine"]) for own in found.values() for row in own["rows"]
        }
        assert len(pairs) == len(dict(pairs)), pairs


def test_a_case_replaces_its_own_rows_and_names_its_versions(tmp_path, monkeypatch):
    def save(case, value, jax):
        run = {"machine": "a laptop", "versions": {"python": "3.12", "jax": jax}}
        rows = [{"table": "", "cells": {"Case": case, case.upper(): value}}]
        records.save("race", case, {"run": run, "rows": rows}, ["a", "b"])

    monkeypatch.setattr(records, "FOLDER", tmp_path)
    for arguments in (("b", "2", "0.1"), ("a", "1", "0.1"), ("b", "3", "0.2")):
        save(*arguments)
    assert pages.filled("<!-- benchmark: race -->\ntyped by hand\n<!-- end -->").split("\n")[
        2:-2
    ] == [
        "| Case | A | B |",
        "|---|---|---|",
        "| a | 1 |  |",
        "| b |  | 3 |",
        "",
        "<small>`python -m benchmarks race`; a laptop; jax 0.1, jax 0.2.</small>",
    ]


def test_a_rate_comes_only_from_a_chain_that_has_converged():
    def chain(draws, drift=0):
        noise = np.random.default_rng(0).normal(size=draws)
        values = signal.lfilter([1], [1, -0.9], noise) + drift * np.linspace(0, 1, draws)
        return timing.Run({"fast": noise, "slow": values, "fixed": np.ones(draws)}, draws / 1000)

    assert timing.judge(chain(200_000)).rate == pytest.approx(1000 * 0.1 / 1.9, rel=0.1)
    assert np.isnan(timing.judge(chain(2000)).rate)
    assert timing.until_converged(chain, 2000).ess >= 400
    assert np.isnan(timing.until_converged(lambda draws: chain(draws, 5), 20_000).rate)
    assert timing.spread([30, np.nan, 10, 20], timing.ratio) == "20× (10–30; 3 of 4 converged)"
