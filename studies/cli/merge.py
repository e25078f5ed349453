"""``smartsim merge``: join the shards of a study."""

from dataclasses import replace

import click

from smartsim.options import studies
from studies.cli import output
from studies.cli.flags import declared
from studies.cli.study import FULL, emit_run

OUT = replace(studies.RUN_FOLDER, help="Save the merged run here.", required=True)


@declared(OUT, studies.OVERWRITE, FULL, output.JSON)
@click.argument("folders", metavar="DIR...", nargs=-1, required=True)
def command(
    folders: tuple[str, ...],
    out: str,
    overwrite: bool = False,
    full: bool = False,
    as_json: bool = False,
) -> None:
    """Merge the shards of a study into one run.

    Give the --out of every shard of smartsim study, in any order. They are left as they are.
    """
    from studies import merge_runs

    emit_run(merge_runs(folders, out=out, overwrite=overwrite), full=full, as_json=as_json)
