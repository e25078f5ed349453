"""Running the reproduction's studies one after another, with one count of their progress."""

from dataclasses import dataclass

from studies.engine.execution.rounds import Progress
from studies.engine.results.run import Run
from studies.engine.runner import run_study
from studies.engine.study import Study
from studies.planning.plan import Plan
from studies.planning.results.power import PlannedPower


@dataclass
class Simulator:
    """Runs studies. Of the trials that are ``planned`` for them all, so many are ``done``."""

    jobs: int | None = None
    progress: Progress | None = None
    planned: int = 0
    done: int = 0

    def report(self, done: int = 0, total: int = 1) -> None:
        """Take the progress of the study that is under way."""
        if self.progress:
            self.progress(self.done + done, self.planned)
        if done == total:
            self.done += total

    def run(self, study: Study) -> Run:
        return run_study(study, jobs=self.jobs, progress=self.report)

    def power(self, plan: Plan, n: int, reps: int, seed: int = 0) -> PlannedPower:
        """Return a plan's power with n enrolled, both as promised and as simulated."""
        return plan.power(
            n, simulate=True, reps=reps, seed=seed, jobs=self.jobs, progress=self.report
        )
