"""The simulation check of an answer, run in a thread so that the page goes on answering."""

import threading
from concurrent.futures import CancelledError
from typing import Any, cast

from smartsim.display import Block
from smartsim.errors import InputError, collect_notices
from studies.app.reading import PlannedAnswer
from studies.planning.plan import Plan
from studies.planning.results.size import PlannedSize
from studies.simulated_power import simulate_plan


class Check(threading.Thread):
    """Simulates trials of an answer's size. When it ends, ``blocks`` is what there is to show."""

    def __init__(self, answer: PlannedAnswer, reps: int) -> None:
        super().__init__(daemon=True)
        self.answer, self.reps = answer, reps
        self.done, self.planned, self.stopped = 0, 0, False
        self.blocks: list[Block] = ["The simulation failed. The terminal says why."]

    def run(self) -> None:
        try:
            with collect_notices() as notices:
                found = self._simulated().simulation
        except InputError as error:
            self.blocks = [f"This plan cannot be simulated. {error}"]
        except CancelledError:
            self.blocks = []
        else:
            self.blocks = [*(found.blocks() if found else []), *notices]

    def _simulated(self) -> PlannedAnswer:
        """A size is checked by its power, which takes one round of trials and not a search."""
        settings: dict[str, Any] = {"reps": self.reps, "jobs": 1, "progress": self._progress}
        if isinstance(self.answer, PlannedSize):
            plan = cast(Plan, self.answer.plan)
            return plan.power(self.answer.n_recommended, simulate=True, **settings)
        return simulate_plan(cast(Any, self.answer), **settings)

    def _progress(self, done: int, planned: int) -> None:
        if self.stopped:
            raise CancelledError
        self.done, self.planned = done, planned
