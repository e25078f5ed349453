"""The page's frame and its form, as HTML."""

from collections.abc import Mapping

from htmltools import Tag, TagAttrs, TagList, tags
from shiny import ui

from smartsim.tree.design import Design
from studies.app.fields import Field, Step, Typed, outcome_fields, question_fields, steps

_REPS = {"1000": "1,000", "5000": "5,000", "20000": "20,000"}
_VARIANCES = {"sandwich": "Sandwich", "corrected": "Corrected for small trials"}


def page(designs: Mapping[str, str]) -> TagList:
    """Return the whole page, with a menu of designs and a place for each output."""
    head = ui.head_content(
        tags.title("Plan a SMART · smartsim"),
        tags.meta(name="viewport", content="width=device-width, initial-scale=1"),
        tags.link(rel="icon", href="data:,"),
        tags.link(rel="stylesheet", href="page.css"),
        tags.script(src="page.js", defer=True),
    )
    inputs = tags.section(
        tags.h1("Plan a SMART"),
        tags.a("Skip to the answer", href="#results", class_="skip"),
        tags.div(
            _menu("design", "Design", designs),
            tags.div(
                tags.label("Or your own file", for_="upload"),
                tags.input(id="upload", type="file", aria_describedby="upload-error"),
                class_="field upload",
            ),
            tags.p(id="upload-error", class_="error", role="alert"),
            class_="fields",
        ),
        tags.form(ui.output_ui("fields"), id="form", autocomplete="off"),
        id="inputs",
        aria_label="Assumptions",
    )
    check = tags.section(
        tags.h2("Check by simulation"),
        tags.div(
            _menu("reps", "Trials at each size", _REPS),
            _menu("variance", "Variance in the analysis", _VARIANCES),
            tags.button("Run the check", id="run", type="button", class_="action-button"),
            tags.button("Stop", id="stop", type="button", class_="action-button quiet"),
            class_="controls",
        ),
        ui.output_ui("progress"),
        ui.output_ui("check", aria_live="polite"),
        class_="card",
    )
    results = tags.section(
        ui.output_ui("answer", aria_live="polite"),
        ui.output_ui("evidence"),
        check,
        ui.output_ui("protocol"),
        id="results",
        tabindex="-1",
        aria_label="Results",
        aria_busy="true",
    )
    stopped = tags.p(
        "The planner has stopped. Start it again with: smartsim app",
        id="stopped",
        role="alert",
        hidden=True,
    )
    calm = ui.busy_indicators.use(spinners=False, pulse=False)  # The results fade instead.
    return TagList(head, calm, stopped, tags.main(inputs, results))


def form(key: str, design: Design, typed: Typed) -> TagList:
    """Return a design's fields. Those that ``typed`` does not fill hold what they start with."""
    columns = tags.div(
        tags.span("Step"),
        tags.span("Allocation or response rate"),
        tags.span("Mean", _when(("outcome", ("continuous",)))),
        tags.span("SD", _when(("outcome", ("continuous",)))),
        tags.span("Success probability", _when(("outcome", ("binary",))), class_="success"),
        class_="step columns",
        aria_hidden="true",
    )
    return TagList(
        tags.input(type="hidden", name="design", value=key),
        tags.fieldset(
            tags.legend("What you want to show"),
            tags.div([_field(one, typed) for one in question_fields(design)], class_="fields"),
        ),
        tags.fieldset(
            tags.legend("What you expect on each path"),
            tags.div([_field(one, typed) for one in outcome_fields(design)], class_="fields"),
            columns,
            [_step(step, typed) for step in steps(design)],
            tags.p("A standard design's numbers are examples: put in your own.", class_="hint"),
        ),
    )


def _menu(name: str, label: str, choices: Mapping[str, str]) -> Tag:
    menu = tags.select(_options(choices, None), id=name, autocomplete="off")
    return tags.div(tags.label(label, for_=name), menu, class_="field")


def _options(choices: Mapping[str, str], chosen: str | None) -> list[Tag]:
    return [tags.option(text, value=key, selected=key == chosen) for key, text in choices.items()]


def _when(when: tuple[str, tuple[str, ...]] | None) -> TagAttrs:
    return {"data-when": when[0], "data-is": " ".join(when[1])} if when else {}


def _control(field: Field, typed: Typed, label: str | None = None) -> Tag:
    value = typed.get(field.name, field.start)
    shared: TagAttrs = {
        "id": field.name,
        "name": field.name,
        "aria-label": label,
        "aria-describedby": f"{field.name}-error" + f" {field.name}-hint" * bool(field.hint),
        "data-shiny-no-bind-input": "",  # The form is sent whole, so its values always agree.
    }
    if field.choices:
        return tags.select(_options(field.choices, value), shared)
    return tags.input(shared, type="text", value=value, placeholder=field.blank or None)


def _error(field: Field) -> Tag:
    return tags.p(id=f"{field.name}-error", class_="error")


def _field(field: Field, typed: Typed) -> TagList:
    labelled = tags.div(
        tags.label(field.label, for_=field.name),
        _control(field, typed),
        tags.p(field.hint, id=f"{field.name}-hint", class_="hint") if field.hint else None,
        _when(field.when),
        class_=f"field {field.name}",
    )
    return TagList(labelled, _error(field))


def _step(step: Step, typed: Typed) -> Tag:
    controls = [
        tags.span(_control(one, typed, one.label), _when(one.when), class_=key)
        for key, one in step.fields.items()
    ]
    rest = "the rest" if len(step.node.branches) > 1 else "all"
    return tags.div(
        tags.span(" = ".join(step.history[-1]), style=f"--depth: {len(step.history) - 1}"),
        None if "probability" in step.fields else tags.span(rest, class_="rest"),
        controls,
        tags.div([_error(one) for one in step.fields.values()], class_="errors"),
        class_="step" + " arm" * (len(step.history) == 1),
    )
