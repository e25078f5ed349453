"""``smartsim reproduce``: the paper's figures, tables and claims."""

import click

from studies.cli import options, running


@click.command("reproduce")
@click.option("--out", metavar="DIR", default="results", help="The folder to write.")
@options.jobs
@click.option(
    "--overwrite", is_flag=True, help="Also replace files that were edited, or came from elsewhere."
)
@options.as_json
def command(out: str, jobs: int | None, overwrite: bool, as_json: bool) -> None:
    """Reproduce the paper, and set each claim beside our figure.

    It takes a few minutes. README.md in the folder shows the results.
    """
    from dataclasses import asdict

    from studies.cli.output import emit
    from studies.reproduction import FILES, reproduce

    with running.progress_bar(None) as progress:
        try:
            result = reproduce(out, jobs=jobs, overwrite=overwrite, progress=progress)
        except KeyboardInterrupt:  # The usual advice is about resuming, and this starts afresh.
            click.echo("Interrupted. Run the same command to start again.", err=True)
            raise SystemExit(130) from None
    claims = [asdict(claim) for claim in result.claims]
    emit(as_json, {"out": out, "files": FILES, "claims": claims}, result.blocks())
