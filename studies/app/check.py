"""The simulation check of an answer, run in a thread so that the page goes on answering."""

import threading
from concurrent.futures import CancelledError

from smartsim.display import Block
from smartsim.errors import InputError, collect_notices
from smartsim.planning.plan import Plan


class Check(threading.Thread):
    """Simulates a plan at one size. Once it has ended, ``blocks`` is what there is to show."""

    def __init__(self, plan: Plan, n: int, reps: int) -> None:
        super().__init__(daemon=True)
        self.plan, self.n, self.reps = plan, n, reps
        self.done, self.planned, self.stopped = 0, 0, False
        self.blocks: list[Block] = ["The simulation failed. The terminal says why."]

    def run(self) -> None:
        try:
            with collect_notices() as notices:
                found = self.plan.power(
                    self.n, simulate=True, reps=self.reps, jobs=1, progress=self._progress
                ).simulation
        except InputError as error:
            self.blocks = [f"This plan cannot be simulated. {error}"]
        except CancelledError:
            self.blocks = []
        else:
            self.blocks = [*(found.blocks() if found else []), *notices]

    def _progress(self, done: int, planned: int) -> None:
        if self.stopped:
            raise CancelledError
        self.done, self.planned = done, planned
