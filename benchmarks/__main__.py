"""Measure everything side by side, and print or write the table of docs/performance.md."""

import os
import platform
import re
import time
from pathlib import Path

import click

MODULES = ("sizes", "trials", "methods", "generators", "outcomes", "visits", "processes")
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


@click.command()
@click.argument("names", nargs=-1)
@click.option("--list", "listing", is_flag=True, help="List the benchmarks' names.")
@click.option("--write", is_flag=True, help="Put the figures in docs/performance.md.")
def main(names: tuple[str, ...], listing: bool, write: bool) -> None:
    """Run all the benchmarks, or those whose names start with NAMES, with one thread."""
    if write and names:
        raise click.UsageError("--write replaces the whole table. Name no benchmark with it.")
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"  # Before NumPy loads, and for every child process.
    from importlib import import_module

    from smartsim.errors import collect_notices

    benchmarks = {
        f"{module}.{name}": measure
        for module in MODULES
        for name, measure in import_module(f"benchmarks.{module}").BENCHMARKS.items()
    }
    if unknown := [x for x in names if not any(name.startswith(x) for name in benchmarks)]:
        raise click.UsageError(f"No benchmark's name starts with {unknown[0]}. See --list.")
    chosen = [name for name in benchmarks if name.startswith(names or "")]
    if listing:
        click.echo("\n".join(chosen))
        return
    lines = _heading()
    click.echo("\n".join(lines))
    for name in chosen:
        start = time.perf_counter()
        with collect_notices():
            rows = [row.markdown() for row in benchmarks[name]()]
        lines += rows
        click.echo("\n".join(rows))
        click.echo(f"{name} took {time.perf_counter() - start:.0f} s", err=True)
    if write:
        _write(lines)


def _heading() -> list[str]:
    from importlib import metadata

    from benchmarks.measure import r_versions

    versions = [f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy")]
    return [
        f"Measured on {os.cpu_count()} {platform.machine()} cores under {platform.system()}: "
        f"Python {platform.python_version()}, {', '.join([*versions, *r_versions()])}.",
        "",
        "| Work | smartsim | Beside | Result | Target | Met | Accuracy |",
        "|---" * 7 + "|",
    ]


def _write(lines: list[str]) -> None:
    figures = re.compile(r"^Measured on .*?\|\n(?!\|)", re.DOTALL | re.MULTILINE)
    page, found = figures.subn(lambda _: "\n".join(lines) + "\n", PAGE.read_text("utf-8"), 1)
    if not found:
        raise click.ClickException(f"{PAGE} has no table of figures to replace.")
    PAGE.write_text(page, "utf-8")


main()
