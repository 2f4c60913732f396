import ast
from pathlib import Path

import jaxsv

ORDER = [
    *("numerics", "runtime", "priors", "models", "likelihood", "samplers", "inference", "inputs"),
    *("readers", "results", "api", "__init__", "cli", "__main__"),
]


def imported(node):
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return []


def test_a_part_imports_only_from_those_before_it():
    root = Path(jaxsv.__file__).parent
    for path in root.rglob("*.py"):
        part = path.relative_to(root).parts[0].removesuffix(".py")
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        names = [[*name.split("."), "__init__"] for node in nodes for name in imported(node)]
        used = {name[1] for name in names if name[0] == "jaxsv"}
        assert used <= set(ORDER[: ORDER.index(part) + 1]), path
