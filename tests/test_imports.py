import ast
from pathlib import Path

import jaxsv

ORDER = ["numerics", "priors", "models", "likelihood", "samplers", "inference", "results", "data"]


def test_a_folder_imports_only_from_those_above_it():
    root = Path(jaxsv.__file__).parent
    for path in root.rglob("*.py"):
        part = path.relative_to(root).parts[0].removesuffix(".py")
        if part not in ORDER:
            continue
        nodes = [
            n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.ImportFrom)
        ]
        names = [f"{node.module}.{alias.name}".split(".") for node in nodes for alias in node.names]
        used = {name[1] for name in names if name[0] == "jaxsv"}
        assert used <= set(ORDER[: ORDER.index(part) + 1]), path
