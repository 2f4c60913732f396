"""The manual's tables of measurements, which are made from the records.

A page asks for one by `<!-- benchmark: NAME -->` or `<!-- benchmark: NAME/TABLE -->`, and
`<!-- end -->` on a later line. Whatever lies between the two is replaced.
"""

import re
from pathlib import Path

from benchmarks.tools import records, running

BLOCK = re.compile(r"(<!-- benchmark: (\w+)(?:/(\w+))? -->\n).*?(<!-- end -->)", re.DOTALL)


def pages() -> list[Path]:
    return [
        path
        for pattern in ("README.md", "docs/*.md", "benchmarks/*/README.md")
        for path in sorted(records.ROOT.glob(pattern))
    ]


def render(name: str, table: str) -> str:
    found = [
        (row["cells"], record["run"])
        for record in records.load(name).values()
        for row in record["rows"]
        if row["table"] == table
    ]
    if not found:
        raise LookupError(f"The record of {name} has no table {table!r}.")
    headings = list(dict.fromkeys(heading for cells, _ in found for heading in cells))
    lines = [f"| {' | '.join(headings)} |", "|" + "---|" * len(headings)]
    lines += [f"| {' | '.join(cells.get(h, '') for h in headings)} |" for cells, _ in found]
    return "\n".join([*lines, "", _source(name, [run for _, run in found])])


def _source(name: str, runs: list[dict]) -> str:
    machines = dict.fromkeys(run["machine"] for run in runs if name not in running.UNTIMED)
    versions = dict.fromkeys(
        f"{package} {version}"
        for run in runs
        for package, version in run["versions"].items()
        if package not in ("python", "jaxsv")
    )
    parts = [f"`python -m benchmarks {name}`", " or ".join(machines), ", ".join(versions)]
    return f"<small>{'; '.join(filter(None, parts))}.</small>"


def filled(text: str) -> str:
    return BLOCK.sub(lambda m: f"{m[1]}\n{render(m[2], m[3] or '')}\n\n{m[4]}", text)


def rewrite() -> None:
    for page in pages():
        if (new := filled(old := page.read_text("utf-8"))) != old:
            page.write_text(new, "utf-8", newline="\n")
