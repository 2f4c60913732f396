"""The layout: a folder imports only from those before it, and no files import in a circle."""

import ast
import graphlib
import re
from pathlib import Path

import jaxsv

ORDER = [
    *("numerics", "runtime", "priors", "models", "likelihood", "samplers", "inference", "inputs"),
    *("jobs", "readers", "plots", "storage", "results", "families", "api", "diagnostics"),
    *("", "cli", "__main__"),
]
MOST_CLASS_TESTS = 12
ROOT = Path(jaxsv.__file__).parent
FILES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in FILES.items()}
# A row's annotations name the algorithms, which are built on the models.
_ROW = TREES["jaxsv.models.family"]
_ROW.body = [node for node in _ROW.body if not ast.unparse(node).startswith("if TYPE_CHECKING")]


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


def test_every_file_says_what_belongs_there():
    assert [name for name, tree in TREES.items() if not ast.get_docstring(tree)] == []


def family_of(module):
    parts = module.split(".")
    folder = ROOT.joinpath(*parts[1:3])
    return parts[2] if parts[1:2] == ["families"] and len(parts) > 2 and folder.is_dir() else None


def test_a_family_is_imported_only_by_its_own_folder_and_the_two_lists():
    outside = {
        a for a in TREES for b in imported(TREES[a]) if family_of(b) not in (None, family_of(a))
    }
    assert outside == {"jaxsv", "jaxsv.families"}


def test_few_places_test_the_class_of_a_model():
    def descendants(kind):
        return {kind.__name__}.union(*map(descendants, kind.__subclasses__()))

    def is_class_test(node):
        call = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        if not (call or (isinstance(node, ast.Compare) and "type(" in ast.unparse(node.left))):
            return False
        return any(isinstance(part, ast.Name) and part.id in models for part in ast.walk(node))

    models = descendants(jaxsv.Model)
    found = [(name, n.lineno) for name in TREES for n in ast.walk(TREES[name]) if is_class_test(n)]
    assert 0 < len(found) <= MOST_CLASS_TESTS, found


def test_private_jax_is_in_one_module():
    private = re.compile(r"jax\._src|jaxlib\.|\._lowering|serialize_executable")
    found = [name for name, path in FILES.items() if private.search(path.read_text("utf-8"))]
    assert found == ["jaxsv.runtime.private_jax"]
