"""Edits to the planner page's draft, made as the browser makes them."""

import json
from dataclasses import asdict

import smartsim
from studies.app.question_fields import shown_fields
from studies.app.reading import answered, parse
from studies.app.saving import file_text
from studies.app.state import State


def level(draft, path):
    """The id of the level at a path of names, as in ``therapy/no``."""
    return next(p.id for p in draft.levels() if "/".join(x for _, x in p.history) == path)


def reloaded(state):
    return State.from_json(json.loads(json.dumps(asdict(state))))


def state_after(*edits, state=None, file=None, **typed):
    """The state after edits such as ``add therapy``. A number picks that entry of a menu."""
    state = state or State()
    if file is not None:
        text = file if isinstance(file, str) else smartsim.design_toml(file)
        edits = (["open", "mine.toml", text], *edits)
    for edit in [*edits, *(["set", name, text] for name, text in typed.items())]:
        if isinstance(edit, str):
            verb, path = edit.split(" ", 1)
            edit = [verb, path if verb == "design" else level(state.draft, path)]
        if isinstance(edit[-1], int) and len(edit) == 3:
            edit = [*edit[:2], list(shown_fields(state.draft)[edit[1]].choices)[edit[2] - 1]]
        state = reloaded(state)
        state.apply([edit])
    return reloaded(state)


def after(*edits, **keywords):
    return state_after(*edits, **keywords).draft


def solve(draft):
    return answered(parse(draft))


def size(draft):
    found = solve(draft)
    assert not found.errors
    return found.answer.n_exact_unrounded


def downloaded(draft):
    return file_text(draft, parse(draft).design)
