"""The two rules on imports that import-linter cannot state."""

import ast
import graphlib
from pathlib import Path

ENGINE = Path(__file__).parents[1] / "engine"
FILES = {
    ".".join(file.relative_to(ENGINE).with_suffix("").parts).removesuffix(".__init__"): file
    for file in ENGINE.rglob("*.py")
}


def imported_names(file):
    """Each dotted name that a file imports, also in functions and for type checkers only."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (name.name for name in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{name.name}" for name in node.names)


def test_no_file_imports_itself_by_way_of_others_or_of_its_package():
    graph = {
        module: {name if name in FILES else name.rpartition(".")[0] for name in imported_names(file)}
        for module, file in FILES.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(FILES)


def test_only_numerics_touches_the_internals_of_numba():
    users = {
        module.split(".")[1]
        for module, file in FILES.items()
        for name in imported_names(file)
        if name.startswith(("numba.core", "numba.extending", "numba.np", "numba.cpython"))
        and name != "numba.extending.is_jitted"
    }
    assert users == {"numerics"}
