"""The paper's figures, tables and claims, three questions that it leaves open, and three checks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from smartsim import checks
from smartsim.display import Block, Printable, Table
from smartsim.text import FilePath
from studies.engine.execution.rounds import Progress
from studies.files import csv_bytes
from studies.plots.style import figure_bytes
from studies.reproduction.claims import Claim, judge
from studies.reproduction.error_rates import SOURCES
from studies.reproduction.evidence import TABLES, Evidence, gather
from studies.reproduction.figures import FIGURES
from studies.reproduction.folder import claim_folder, save
from studies.reproduction.page import readme
from studies.reproduction.simulations import PLANS, design_file
from studies.reproduction.simulator import Simulator

FILES = (
    "README.md",
    *(f"{name}.png" for name in FIGURES),
    *(f"{name}.csv" for name in TABLES),
    *(f"{name}.toml" for name in (*PLANS, *SOURCES)),
)


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction(Printable):
    """The paper's claims with their verdicts, the tables behind them, and where they were saved."""

    claims: Sequence[Claim]
    evidence: Evidence
    out: Path

    def blocks(self) -> list[Block]:
        rows = [[claim.topic, claim.paper, claim.ours, claim.verdict] for claim in self.claims]
        return [
            Table("The paper's claims", ["Topic", "The paper", "Ours", "Verdict"], rows),
            f"The figures and tables are in {self.out / 'README.md'}",
        ]


def reproduce(
    out: FilePath = "results",
    *,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    reps: int = 4000,
    check_reps: int = 10_000,
    grid: int = 15,
    matrices: int = 60,
) -> Reproduction:
    """Write the reproduction to a folder. The same settings give the same files.

    Parameters
    ----------
    out
        The folder. Files in it that an earlier call wrote are replaced, and no others.
    jobs, progress
        As in :func:`studies.run_study`.
    overwrite
        Also replace files of the same names that came from elsewhere, or were edited.
    reps, check_reps
        Trials at each size: in the studies, and in the verification tables. That of hard cases
        has at most 5,000.
    grid
        How fine the contours are: the points on each axis of the 3D figure.
    matrices
        Random Σ for each number of regimes.
    """
    folder = Path(out)
    jobs = None if jobs is None else checks.count(jobs, "jobs", 1, 1024)
    trials = checks.count(reps, "reps", 20), checks.count(check_reps, "check_reps", 20)
    effort = checks.count(grid, "grid", 3, 101), checks.count(matrices, "matrices")
    claim_folder(folder, FILES, overwrite)  # Refuse now, not after minutes of work.
    with threadpool_limits(1):
        evidence = gather(Simulator(jobs, progress), *trials, *effort)
    claims = judge(evidence)
    save(folder, _render(evidence, claims), overwrite)
    return Reproduction(claims, evidence, folder)


def _render(evidence: Evidence, claims: Sequence[Claim]) -> dict[str, bytes]:
    return {
        **{f"{name}.png": figure_bytes(draw(evidence), "png") for name, draw in FIGURES.items()},
        **{f"{name}.csv": csv_bytes(_rounded(getattr(evidence, name))) for name in TABLES},
        **{f"{name}.toml": design_file(name).encode() for name in (*PLANS, *SOURCES)},
        "README.md": readme(evidence, claims).encode(),
    }


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Seven significant digits keep the files small."""
    decimals = table.select_dtypes(float).map(lambda x: float(f"{x:.7g}"))
    return table.assign(**{str(name): column for name, column in decimals.items()})
