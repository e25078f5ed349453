"""Measure everything side by side, and print the table of docs/performance.md."""

import os
import platform

import click

GROUPS = ("sizes", "trials", "processes")


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(GROUPS))
def main(groups: tuple[str, ...]) -> None:
    """Run the benchmarks of some GROUPS, or all of them, with one thread."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"  # Before NumPy loads, and for every child process.
    from importlib import import_module, metadata

    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy"))
    click.echo(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, {versions}\n"
    )
    click.echo(
        "| Work | smartsim | Beside | Result | Target | Met | Accuracy |\n" + "|---" * 7 + "|"
    )
    for group in groups or GROUPS:
        for row in import_module(f"benchmarks.{group}").rows():
            click.echo(row.markdown())


main()
