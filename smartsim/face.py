"""How the public names are found: each is stated once, in a stub, and imported on first use."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

PACKAGES = ("smartsim", "estimators", "studies")
"""Lowest first. Each needs those before it."""

_ROOT = Path(__file__).parents[1]


def attach(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Return a package's ``__getattr__``, ``__dir__`` and ``__all__``."""
    homes = _homes(package)

    def get(name: str) -> Any:
        if name == "__version__":
            from importlib.metadata import version

            return version("smartsim-trials")
        if name not in homes:
            module = sys.modules[package]
            raise AttributeError(
                f"module {package!r} has no attribute {name!r}", name=name, obj=module
            )
        refuse_shadows(homes[name].partition(".")[0])
        value = getattr(import_module(homes[name]), name)
        setattr(sys.modules[package], name, value)
        return value

    return get, lambda: ["__version__", *homes], sorted(homes)


def refuse_shadows(package: str) -> None:
    """Stop if Python would find another module in place of this package, or of one it needs."""
    for name in PACKAGES[1 : PACKAGES.index(package) + 1]:
        spec = find_spec(name)
        if spec is None:
            continue  # The import itself will say that it is missing.
        found = Path([*(spec.submodule_search_locations or ()), spec.origin or name][0])
        if found.resolve() != (_ROOT / name).resolve():
            raise ImportError(
                f"{found} shadows smartsim's own package {name!r}: Python finds it first. "
                f"Rename it, say to my_{found.name}, or work from another folder.",
                name=name,
            )


def _homes(package: str) -> dict[str, str]:
    """Return the module of each name that a package's ``__init__.pyi`` imports."""
    homes: dict[str, str] = {}
    stub = (_ROOT / package / "__init__.pyi").read_text(encoding="utf-8")
    for line in ast.parse(stub).body:
        if isinstance(line, ast.ImportFrom) and line.level:
            homes |= {alias.name: f"{package}.{line.module}" for alias in line.names}
        elif isinstance(line, ast.ImportFrom) and line.module in PACKAGES:
            homes |= _homes(line.module)
        elif isinstance(line, ast.ImportFrom):
            homes |= {alias.name: str(line.module) for alias in line.names}
    return homes
