"""``smartsim reproduce``: the paper's figures, tables and claims."""

from dataclasses import replace

from smartsim.options import common, studies
from studies.cli import output
from studies.cli.flags import declared
from studies.cli.progress import progress_bar

FOLDER = replace(studies.RUN_FOLDER, help="The folder to write.", default="results")
OVERWRITE = replace(
    studies.OVERWRITE, help="Also replace files that were edited, or came from elsewhere."
)


@declared(common.JOBS, FOLDER, OVERWRITE, output.JSON)
def command(
    out: str = FOLDER.default,
    jobs: int | None = None,
    overwrite: bool = False,
    as_json: bool = False,
) -> None:
    """Reproduce the paper, and set each claim beside our figure.

    It takes about ten minutes on two cores. README.md in the folder shows the results.
    """
    from dataclasses import asdict

    from studies.reproduction import FILES, reproduce

    with progress_bar("Run the same command to start again.") as progress:
        result = reproduce(out, jobs=jobs, overwrite=overwrite, progress=progress)
    claims = [asdict(claim) for claim in result.claims]
    output.emit(as_json, {"out": out, "files": FILES, "claims": claims}, result.blocks())
