"""One open page: which design it shows, and what follows from each change."""

from functools import partial
from pathlib import Path

from htmltools import Tag, TagChild, tags
from shiny import Inputs, Outputs, Session, reactive, render, ui

from smartsim.design.file import load_design
from smartsim.errors import InputError, collect_notices
from studies.app import layout, results
from studies.app.check import Check
from studies.app.fields import Typed
from studies.app.reading import Reading, read_form

STANDARD = {
    "prototypical": "Non-responders re-randomised",
    "everyone": "Everyone re-randomised",
    "one-arm": "One arm re-randomised",
    "design1": "Artman et al., design 1",
    "design2": "Artman et al., design 2",
    "extend": "The EXTEND trial's tree",
}

_EXAMPLE = {"min_delta": "1.5", "lower_is_better": "no"}
_EXAMPLES = {
    "design1": {"min_delta": "0.5"},
    "design2": {"min_delta": "0.5"},
    "extend": {"lower_is_better": "yes"},
}
_CARRIED = ("aim", "power", "alpha", "attrition", "probabilities", *_EXAMPLE)
"""What a design takes over from the one before it, when it is first opened."""

_POLL_SECONDS = 0.2


def serve_page(input: Inputs, output: Outputs, session: Session) -> None:
    """Wire up one page. ``input.form`` is the whole form, with a count of its edits."""
    menu = dict(STANDARD)
    designs = {name: load_design(name) for name in STANDARD}
    load_notices: dict[str, list[str]] = {}
    drafts: dict[str, Typed] = {}  # So that a look at another design loses nothing.

    def typed() -> Typed:
        return input.form()["values"]

    @render.ui
    def fields() -> TagChild:
        key = input.design()
        with reactive.isolate():
            last = typed() if input.form.is_set() else {}
        start = {name: last[name] for name in _CARRIED if name in last}
        if key in STANDARD:
            start |= _EXAMPLE | _EXAMPLES.get(key, {})
        return layout.form(key, designs[key], drafts.get(key, start))

    @reactive.effect
    @reactive.event(input.upload)
    async def load_upload() -> None:
        name, path = input.upload()[0]["name"], Path(input.upload()[0]["datapath"])
        key, problem = f"file{len(designs)}", ""
        try:
            with collect_notices() as notices:
                designs[key] = load_design(path)
        except InputError as error:
            problem = f"{str(error).replace(str(path), name)} The design is as it was."
        else:
            load_notices[key] = [notice.replace(path.name, name) for notice in notices]
            menu[key] = (
                f"{name} ({len(menu) - len(STANDARD) + 1})" if name in menu.values() else name
            )
            ui.update_select("design", choices=menu, selected=key)
        await session.send_custom_message("upload", {"error": problem})

    @reactive.calc
    def reading() -> Reading:
        key = typed()["design"]
        drafts[key] = typed()
        found = read_form(designs[key], typed())
        found.notices.extend(load_notices.get(key, []))
        return found

    @reactive.effect
    def mark_fields() -> None:
        message = {
            "edit": input.form()["edit"],
            "errors": dict(reading().errors),
            "checkable": _checkable(reading()),
        }
        # After the outputs, so that the page shows no old number as if it were up to date.
        session.on_flushed(partial(session.send_custom_message, "read", message), once=True)

    @render.ui
    def answer() -> Tag:
        return results.answer(reading())

    @render.ui
    def evidence() -> TagChild:
        return results.evidence(reading())

    @render.ui
    def protocol() -> TagChild:
        return results.protocol(reading())

    _serve_check(input, session, reading)


def _checkable(reading: Reading) -> bool:
    return reading.answer is not None and reading.answer.two_powers


def _serve_check(input: Inputs, session: Session, reading: reactive.Calc_[Reading]) -> None:
    current: reactive.Value[Check | None] = reactive.value(None)
    running = reactive.value(False)

    def discard() -> None:
        with reactive.isolate():
            if started := current():
                started.stopped = True
        current.set(None)
        running.set(False)

    session.on_ended(discard)

    @reactive.effect(priority=2)
    def discard_on_change() -> None:
        input.form(), input.reps(), input.variance(), input.stop()
        discard()

    @reactive.effect(priority=1)
    @reactive.event(input.run)
    def start() -> None:
        discard()
        if (size := reading().answer) and _checkable(reading()):
            started = Check(size, int(input.reps()), input.variance())
            started.start()
            current.set(started)
            running.set(True)

    @render.ui
    def progress() -> Tag | None:
        if not ((started := current()) and started.is_alive()):
            running.set(False)
            return None
        reactive.invalidate_later(_POLL_SECONDS)
        done, planned = started.done, started.planned
        return tags.label(
            tags.progress(value=done, max=planned or 1),
            f"{done:,} of {planned:,} trials" if planned else "Starting",
        )

    @render.ui
    def check() -> TagChild:
        if started := current():
            return None if running() else results.blocks(started.blocks)
        if _checkable(reading()):
            words = "Simulates whole trials of these sizes, and analyses each as you would yours."
        else:
            words = "The check needs a size, with the set of best as its aim."
        return tags.p(words, class_="hint")
