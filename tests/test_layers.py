"""Imports only go down the folders, and never in a circle.

Imports inside functions and under ``TYPE_CHECKING`` count too.
"""

import ast
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

from smartsim.face import PACKAGES
from smartsim.outcomes import FAMILIES, GROUPINGS, SCHEDULES, TABLES

ROOT = Path(__file__).parents[1]

LAYERS = (
    "smartsim smartsim/options",
    "smartsim/tree",
    "smartsim/outcomes",
    "smartsim/design",
    "smartsim/mcb",
    "smartsim/generators",
    "estimators/fitting",
    "estimators/outcomes",
    "estimators/reading",
    "estimators",
    "studies/planning",
    "studies/files.py studies/tables.py studies/truth.py",
    "studies/engine",
    "studies studies/pilots studies/analysis_plan",
    "studies/plots",
    "studies/report",
    "studies/reproduction",
    "studies/app",
    "studies/cli",
    "smartsim/__main__.py",
)
"""Lowest first. A package's own name stands for its loose files, unless they are named."""

RANK = {folder: rank for rank, layer in enumerate(LAYERS) for folder in layer.split()}


def rank(file):
    return RANK.get(file.as_posix(), RANK.get(Path(*file.parent.parts[:2]).as_posix()))


@cache
def imports():
    """Return the files that each source file imports, apart from the three faces."""
    files = [file.relative_to(ROOT) for name in PACKAGES for file in (ROOT / name).rglob("*.py")]
    modules = {".".join(f.with_suffix("").parts).removesuffix(".__init__"): f for f in files}
    return {
        file: {modules[name] for name in imported(file, modules) if name not in PACKAGES}
        for file in files
    }


def imported(file, modules):
    for node in ast.walk(ast.parse((ROOT / file).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in modules)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), ".".join(file.parent.parts))
            for alias in node.names:
                yield from [name for name in (f"{base}.{alias.name}", base) if name in modules][:1]


def test_every_folder_has_its_layer():
    assert [str(file) for file in imports() if rank(file) is None] == []


def test_imports_only_go_down():
    pairs = [(file, used) for file, all_used in imports().items() for used in all_used]
    assert len(pairs) > 100
    upward = [f"{file} imports {used}" for file, used in pairs if rank(used) > rank(file)]
    assert not upward, "\n".join(upward)


def test_the_packages_import_one_way():
    for file, all_used in imports().items():
        allowed = PACKAGES[: PACKAGES.index(file.parts[0]) + 1]
        assert {used.parts[0] for used in all_used} <= set(allowed) or file.name == "__main__.py"


def test_only_smartsim_is_a_face_to_lower_layers():
    for file in imports():
        above = PACKAGES[PACKAGES.index(file.parts[0]) + 1 :]
        assert list(imported(file, above)) == [] or file.name == "__main__.py", file


def test_no_modules_import_each_other_in_a_circle():
    """A design has a kind, whose parts work on designs. It imports that only as an annotation."""
    design, kind = Path("smartsim/tree/design.py"), Path("smartsim/tree/kind.py")
    graph = imports() | {design: imports()[design] - {kind}}
    assert set(TopologicalSorter(graph).static_order()) == set(imports())


PARTS = {x.__name__ for x in (*map(type, FAMILIES.values()), *SCHEDULES, *GROUPINGS)}
NAMES = {*FAMILIES, *TABLES, *(part.name for part in (*SCHEDULES, *GROUPINGS))}


def questions_of_kind(source):
    """Return the lines that test for a part's class, or compare a kind's parts with a name."""

    def asks(node):
        is_test = isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance"
        if not (is_test or isinstance(node, ast.Compare | ast.Match)):
            return False
        inside = list(ast.walk(node))
        words = {getattr(x, "id", None) or getattr(x, "attr", None) for x in inside}
        texts = {x.value for x in inside if isinstance(x, ast.Constant)}
        of_kind = words & {"kind", "family", "schedule", "grouping", "tables", "unit"}
        return bool(words & PARTS or (of_kind and texts & NAMES))

    return [node.lineno for node in ast.walk(ast.parse(source)) if asks(node)]


def test_only_the_parts_ask_which_kind_of_outcome_there_is():
    for question in ("isinstance(x, Visits)", "kind.family.name == 'count'", "'visits' in tables"):
        assert questions_of_kind(question) == [1]
    asking = [
        f"{file}:{line}"
        for file in imports()
        if file.parts[1] != "outcomes"
        for line in questions_of_kind((ROOT / file).read_text(encoding="utf-8"))
    ]
    assert asking == []
