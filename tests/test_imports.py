"""The layout: a folder imports only from those before it, and no files import in a circle."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import jaxsv

ORDER = [
    *("numerics", "runtime", "priors", "models", "likelihood", "samplers", "inference", "inputs"),
    *("jobs", "readers", "plots", "storage", "results", "api", "", "cli", "__main__"),
]
MOST_FILES = 13
ROOT = Path(jaxsv.__file__).parent
FILES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in FILES.items()}


def imported(tree):
    """jaxsv's modules, even those that are imported lazily or for their types alone."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield from [name] if name in FILES else {node.module} & FILES.keys()


def test_a_folder_imports_only_from_those_before_it():
    def rank(module):
        return ORDER.index([*module.split("."), ""][1])

    assert [(a, b) for a, tree in TREES.items() for b in imported(tree) if rank(b) > rank(a)] == []


def test_no_files_import_in_a_circle():
    graph = {name: set(imported(tree)) for name, tree in TREES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


def test_a_folder_is_small_and_says_what_belongs_there():
    counts = Counter(path.parent for path in FILES.values() if path.stem != "__init__")
    assert {folder.name: n for folder, n in counts.items() if n > MOST_FILES} == {}
    assert [name for name, tree in TREES.items() if not ast.get_docstring(tree)] == []
