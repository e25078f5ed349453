"""The page's frame, as HTML. Each empty part is filled by its id."""

from htmltools import TagList, tags
from shiny import ui

from studies.app.form import button

REPS = (1000, 5000, 20_000)


def page() -> TagList:
    """Return the whole page."""
    head = ui.head_content(
        tags.title("Plan a SMART · smartsim"),
        tags.meta(name="viewport", content="width=device-width, initial-scale=1"),
        tags.link(rel="icon", href="data:,"),
        tags.link(rel="stylesheet", href="page.css"),
        tags.script(src="page.js", defer=True),
    )
    inputs = tags.section(
        tags.h1("Plan a SMART"),
        tags.a(href="#results", id="brief"),
        tags.div(
            tags.input(id="upload", type="file", aria_describedby="upload-error"),
            tags.label("Open a file", for_="upload", class_="button quiet"),
            button("Undo", ["undo"], id="undo", class_="quiet", disabled=True),
            button("Start again", ["restart"], class_="quiet"),
            class_="controls",
        ),
        tags.p(id="upload-error", class_="error", role="alert"),
        tags.p("This browser keeps your edits.", id="saved", class_="hint"),
        tags.form(id="form", autocomplete="off"),
        tags.div(id="notes", role="status"),
        id="inputs",
        aria_label="Assumptions",
    )
    options = [tags.option(f"{reps:,}", value=reps) for reps in REPS]
    menu = tags.select(options, id="reps", autocomplete="off")
    check = tags.section(
        tags.h2("Check by simulation"),
        tags.p("Simulates whole trials of this size, and analyses each as planned.", class_="hint"),
        tags.div(
            tags.div(tags.label("Trials", for_="reps"), menu, class_="field"),
            tags.button("Run the check", id="run", type="button", class_="action-button"),
            tags.button("Stop", id="stop", type="button", class_="action-button quiet"),
            class_="controls",
        ),
        tags.div(id="progress", class_="part"),
        tags.div(id="check", class_="part", aria_live="polite"),
        class_="card",
    )
    results = tags.section(
        tags.div(id="answer", class_="part", aria_live="polite"),
        tags.div(id="evidence", class_="part"),
        tags.div(id="figures", class_="part", aria_busy="true"),
        check,
        tags.div(id="protocol", class_="part"),
        id="results",
        tabindex="-1",
        aria_label="Results",
        aria_busy="true",
    )
    stopped = tags.p(
        "The planner has stopped, and your edits are kept. Start it again with: smartsim app",
        id="stopped",
        role="alert",
        hidden=True,
    )
    calm = ui.busy_indicators.use(spinners=False, pulse=False)  # The results fade instead.
    return TagList(head, calm, stopped, tags.main(inputs, results))
