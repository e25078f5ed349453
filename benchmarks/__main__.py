"""Measure everything side by side, and print or write the table of docs/performance.md."""

import os
import platform
import re
from pathlib import Path

import click

GROUPS = ("sizes", "trials", "methods", "outcomes", "processes")
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(GROUPS))
@click.option("--write", is_flag=True, help="Put the figures in docs/performance.md.")
def main(groups: tuple[str, ...], write: bool) -> None:
    """Run the benchmarks of some GROUPS, or all of them, with one thread."""
    if write and groups:
        raise click.UsageError("--write replaces the whole table. Name no group with it.")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"  # Before NumPy loads, and for every child process.
    from importlib import import_module, metadata

    from benchmarks.measure import r_versions

    versions = [f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy")]
    lines = [
        f"Measured on {os.cpu_count()} {platform.machine()} cores under {platform.system()}: "
        f"Python {platform.python_version()}, {', '.join([*versions, *r_versions()])}.",
        "",
        "| Work | smartsim | Beside | Result | Target | Met | Accuracy |",
        "|---" * 7 + "|",
    ]
    click.echo("\n".join(lines))
    for group in groups or GROUPS:
        for row in import_module(f"benchmarks.{group}").rows():
            lines.append(row.markdown())
            click.echo(lines[-1])
    if write:
        figures = re.compile(r"^Measured on .*?\|\n(?!\|)", re.DOTALL | re.MULTILINE)
        page, found = figures.subn(lambda _: "\n".join(lines) + "\n", PAGE.read_text("utf-8"), 1)
        if not found:
            raise click.ClickException(f"{PAGE} has no table of figures to replace.")
        PAGE.write_text(page, "utf-8")


main()
