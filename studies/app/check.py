"""The simulation check of a size, run in a thread so that the page goes on answering."""

import threading
from concurrent.futures import CancelledError

from smartsim.display import Block, Table, percent
from smartsim.errors import InputError, collect_notices
from smartsim.planning.answers import PlannedSize
from studies.engine.results import with_error
from studies.validation import validate


class Check(threading.Thread):
    """Simulates both sizes of an answer. Once it has ended, ``blocks`` is what there is to show."""

    def __init__(self, answer: PlannedSize, reps: int, variance: str = "corrected") -> None:
        super().__init__(daemon=True)
        self.answer, self.reps, self.variance = answer, reps, variance
        self.done, self.planned, self.stopped = 0, 0, False
        self.blocks: list[Block] = ["The simulation failed. The terminal says why."]

    def run(self) -> None:
        try:
            with collect_notices() as notices:
                self.blocks = [*self._simulate(), *notices]
        except InputError as error:
            self.blocks = [f"This plan cannot be simulated. {error}"]
        except CancelledError:
            self.blocks = []

    def _progress(self, done: int, planned: int) -> None:
        if self.stopped:
            raise CancelledError
        self.done, self.planned = done, planned

    def _simulate(self) -> list[Block]:
        assumed, design = self.answer.plan.assumptions, self.answer.plan.model.design
        assert design is not None
        sizes = sorted({self.answer.n_recommended}, reverse=True)
        analysed = {n: max(round(n * (1 - assumed.attrition)), 1) for n in sizes}
        result = validate(
            design,
            sorted(set(analysed.values())),
            reps=self.reps,
            min_delta=assumed.min_delta,
            variance=self.variance,
            probabilities=assumed.probabilities,
            alpha=assumed.alpha,
            lower_is_better=assumed.lower_is_better,
            jobs=1,
            progress=self._progress,
        )
        found = {row["n"]: row for row in result.rows.to_dict("records")}
        rows = [
            [
                f"{enrolled:,}",
                f"{n:,}",
                with_error(found[n]["empirical"], found[n]["mcse"], share=True),
                percent(found[n]["exact"]),
                percent(found[n]["bound"]),
                with_error(found[n]["best_kept"], found[n]["best_kept_mcse"], share=True),
                f"{found[n]['failed']:,}",
            ]
            for enrolled, n in analysed.items()
        ]
        header = [
            "Enrolled",
            "Analysed",
            "Simulated power",
            "Exact",
            "Bound",
            "Best kept",
            "Failed",
        ]
        return [
            Table(f"{self.reps:,} trials at each size, {self.variance} variance", header, rows),
            *result.run.failure_blocks(),
            "Monte Carlo errors are in brackets, in percentage points. Simulated power should be "
            f"near the exact power, and the best regime kept in about {percent(1 - assumed.alpha)} "
            "of trials or more. If either falls well short, do not rely on this size.",
        ]
