"""One open page: what follows from each edit, upload and check."""

import asyncio
import json
import logging
import re
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from htmltools import TagChild, TagList, tags
from shiny import Inputs, Outputs, Session, reactive

from smartsim.design.file import load_design
from smartsim.errors import InputError, collect_notices
from smartsim.text import read_text
from studies.app import results
from studies.app.check import Check
from studies.app.draft import Draft
from studies.app.edits import Edit
from studies.app.field import Errors
from studies.app.form import Form, notes_html
from studies.app.reading import PlannedAnswer, Reading, answered, parse
from studies.app.state import State

T = TypeVar("T")

_POLL_SECONDS = 0.2
_BEFORE_FIGURES_SECONDS = 0.3
_FAILURE = {"": "The planner failed, and the terminal says why. Press Undo, or Start again."}
_WORKER = ThreadPoolExecutor(1)
"""Answers are worked out apart, so the form stays quick, and in turn, as Matplotlib needs."""


def serve_page(input: Inputs, output: Outputs, session: Session) -> None:
    """Wire up one page."""
    page = _Page(session)
    session.on_ended(page.close)

    @reactive.effect(priority=1)
    @reactive.event(input.edits)
    async def edit() -> None:
        await page.edit(**json.loads(input.edits()))

    @reactive.effect
    @reactive.event(input.upload)
    async def upload() -> None:
        file = input.upload()[0]
        await session.send_custom_message("upload", _uploaded(Path(file["datapath"]), file["name"]))

    @reactive.effect
    @reactive.event(input.run)
    def run() -> None:
        page.start_check(int(input.reps()))

    @reactive.effect
    @reactive.event(input.stop)
    def stop() -> None:
        page.stop_check()


class _Page:
    """The browser keeps the state. This keeps just the latest answer and its check."""

    def __init__(self, session: Session) -> None:
        self.session, self.turn = session, 0
        self.answer: PlannedAnswer | None = None
        self.refusal: Errors = {}  # It stays until the next answer, so the form does not jump.
        self.check: Check | None = None
        self.tasks: set[asyncio.Task[None]] = set()

    async def edit(self, turn: int, state: Any, edits: list[Edit]) -> None:
        self.turn, self.answer = turn, None
        self.stop_check()
        try:
            new = State.from_json(state)
            focus = new.apply(edits)
            parsed = _parsed(json.dumps(asdict(new.draft)))
            form = Form(new.draft, parsed.errors or self.refusal).html()
        except Exception:  # The edits are dropped, or each reload would meet them again.
            await self._send("state", {}, state=state)
            await self._send("results", _failure(), turn=turn, checkable=False, ready="results")
        else:
            parts = {"form": form, "notes": notes_html(new.notes), "progress": None, "check": None}
            await self._send("state", parts, state=asdict(new), focus=focus and f"name-{focus}")
            self._spawn(self._answer(turn, parsed))

    def start_check(self, reps: int) -> None:
        self.stop_check()
        if self.answer:
            self.check = Check(self.answer, reps)
            self.check.start()
            self._spawn(self._follow(self.turn, self.check))

    def stop_check(self) -> None:
        if self.check:
            self.check.stopped = True

    def close(self) -> None:
        self.stop_check()
        for task in self.tasks:
            task.cancel()

    async def _answer(self, turn: int, parsed: Reading) -> None:
        """Send the answer, and then the figures. A later edit makes either needless."""
        if not (found := await self._if_current(turn, _worked_out, parsed)):
            return
        reading, parts = found
        self.answer, self.refusal = reading.answer, {} if parsed.errors else reading.errors
        checkable = self.answer is not None
        await self._send("results", parts, turn=turn, checkable=checkable, ready="results")
        await asyncio.sleep(_BEFORE_FIGURES_SECONDS)
        if figures := await self._if_current(turn, _drawn, reading):
            await self._send("results", figures, turn=turn, ready="figures")

    async def _if_current(self, turn: int, work: Callable[[Reading], T], of: Reading) -> T | None:
        task = _WORKER.submit(lambda: work(of) if turn == self.turn else None)
        found = await asyncio.wrap_future(task)
        return found if turn == self.turn else None

    async def _follow(self, turn: int, check: Check) -> None:
        while check.is_alive() and not check.stopped:
            bar = results.progress(check.done, check.planned)
            await self._send("results", {"progress": bar, "check": None}, turn=turn)
            await asyncio.sleep(_POLL_SECONDS)
        if check is self.check:
            found = None if check.stopped else results.blocks(check.blocks)
            await self._send("results", {"progress": None, "check": found}, turn=turn)

    async def _send(self, kind: str, parts: Mapping[str, TagChild], **more: Any) -> None:
        html = {name: str(TagList(part)) for name, part in parts.items()}
        await self.session.send_custom_message(kind, {"parts": html, **more})

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        self.tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self.tasks.discard)


@lru_cache(maxsize=16)
def _parsed(saved: str) -> Reading:
    """Read a draft, given as JSON. Recent ones are kept with their answers, so Undo is instant."""
    return parse(Draft.from_json(json.loads(saved)))


@lru_cache(maxsize=16)
def _worked_out(parsed: Reading) -> tuple[Reading, dict[str, TagChild]]:
    try:
        reading = answered(parsed)
        form = Form(reading.draft, reading.errors).html()
        return reading, {"form": form, **results.parts(reading)}
    except Exception:  # The page must say so, or it would wait for ever.
        return Reading(parsed.draft, _FAILURE, None, {}), _failure()


@lru_cache(maxsize=16)
def _drawn(reading: Reading) -> dict[str, TagChild]:
    try:
        with collect_notices():  # The answer has given them.
            return {"figures": results.figures(reading)}
    except Exception:
        logging.getLogger(__name__).exception("Drawing failed.")
        return {"figures": tags.p("The figures failed, and the terminal says why.", class_="error")}


def _failure() -> dict[str, TagChild]:
    logging.getLogger(__name__).exception("The planner failed.")
    return results.parts(Reading(Draft(), _FAILURE, None, {})) | {"figures": None}


def _uploaded(path: Path, name: str) -> dict[str, Any]:
    """Return the edit that opens an uploaded file, or else why it cannot be opened."""
    try:
        with collect_notices():  # They are given again with each answer.
            load_design(path)
            return {"edit": ["open", name, read_text(path)], "error": ""}
    except InputError as error:  # The server has the file under a name of its own.
        stored = f"{re.escape(str(path))}|^{re.escape(path.name)}"
        return {"error": f"{re.sub(stored, lambda _: name, str(error))} The design is as it was."}
