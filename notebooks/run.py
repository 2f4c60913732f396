"""Run the notebooks, and keep their new output.

Usage: run.py [--small] [NOTEBOOK ...]. With --small the runs are short, and nothing is kept.
"""

import os
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTICE = re.compile(r"(jaxsv: compiling.*\n)+")


def run(path: Path, small: bool) -> None:
    notebook, began = nbformat.read(path, as_version=4), time.perf_counter()
    metadata = dict(notebook.metadata)
    environment = os.environ | ({"JAXSV_SMALL": "1"} if small else {})
    environment["PYTHONWARNINGS"] = "ignore:IProgress not found"  # NumPyro looks for widgets
    NotebookClient(notebook, record_timing=False).execute(env=environment)
    print(f"{path.name}: {time.perf_counter() - began:.0f} s", flush=True)
    if small:
        return
    for cell in notebook.cells:
        if "outputs" in cell:  # the notice of a long compilation is not a warning
            cell.outputs = [
                own for own in cell.outputs if not NOTICE.fullmatch(own.get("text", ""))
            ]
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    if warnings := [output.text for output in outputs if output.get("name") == "stderr"]:
        sys.exit(f"{path.name} is left as it was, since it warned:\n{''.join(warnings)}")
    notebook.metadata = nbformat.from_dict(metadata)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    named = [Path(word) for word in sys.argv[1:] if word != "--small"]
    paths, brief = named or sorted(Path(__file__).parent.glob("*.ipynb")), "--small" in sys.argv
    # Kept output may show a time, so those runs have the machine to themselves.
    with ProcessPoolExecutor(2 if brief else 1) as pool:
        list(pool.map(run, paths, [brief] * len(paths)))
