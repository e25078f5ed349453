"""Putting a design on the page: a built-in one, a file, or the one that an effect size stands for.

Each replaces the tree, and leaves the question as it was unless the file holds one.
"""

import math
import tomllib

from smartsim.design.file import load_design
from smartsim.errors import collect_notices
from smartsim.options.outcome import NAMING, ONLY_IN_FILES, OUTCOME_UNIT
from smartsim.tree.design import Design
from smartsim.tree.forks import Node
from studies.app import examples, saving
from studies.app.draft import ROOT, Draft, Fork, as_typed
from studies.app.outcomes import choose_kind, from_effect
from studies.app.question_fields import (
    OF_THE_TREE,
    groups,
    margin_field,
    min_delta_field,
    scale_field,
)
from studies.app.stating import bare_design
from studies.app.trial_fields import BY_VISIT, DIRECTION, setting_fields, setting_name

_RESPONDING = 0.8
"""Where a file has no response rates, each of k levels but the last gets this over k."""


def first_draft() -> Draft:
    """Return what the page opens on."""
    draft = Draft()
    open_built_in(draft, "prototypical")
    examples.fill(draft)
    return draft


def open_built_in(draft: Draft, name: str) -> None:
    """Take a built-in design's tree, with its numbers as examples."""
    _plant(draft, load_design(name), draft.examples)
    if draft.text("variable", "r1") == "R":
        draft.examples["variable-r1"] = "response"  # It reads better in the protocol's sentences.
    draft.examples[DIRECTION.name] = "yes" if name == "extend" else "no"


def open_file(draft: Draft, text: str) -> list[str]:
    """Take all that a design file says as the user's own. Return what there is to say of it."""
    table = tomllib.loads(text)
    with collect_notices():  # They are given again with each answer.
        design = load_design(table)
    _plant(draft, design, draft.typed)
    choose_kind(draft, design.kind)
    _take_settings(draft, design)
    said = saving.restore_question(draft, text)
    if from_effect(draft):  # The file's numbers came from the effect size, and nobody typed them.
        for name in [name for name in draft.typed if "-" in name]:
            draft.examples[name] = draft.typed.pop(name)
    elif DIRECTION.name in table:
        draft.typed[DIRECTION.name] = "yes" if design.lower_is_better else "no"
    elif DIRECTION.text(draft) == "yes":
        said.append("The file states no direction, so lower is still better.")
    return said


def unfold(draft: Draft, design: Design, effect_size: float) -> None:
    """Take the tree that an effect size stands for, and ask the same question of it."""
    _plant(draft, design, draft.examples)
    choose_kind(draft, design.kind)
    draft.examples["variable-r1"] = "response"
    for level in list(draft.levels()):
        if label := draft.examples.pop(f"label-{level.id}", None):
            draft.typed[f"name-{level.id}"] = label
    # These entries are for an earlier tree, and would give the unfolded one another meaning.
    settings = [setting_name(option, design.kind.family) for option in ONLY_IN_FILES]
    for name in (OUTCOME_UNIT.name, scale_field(draft).name, *settings, *OF_THE_TREE):
        draft.typed.pop(name, None)
    same = {DIRECTION.name: "no", min_delta_field(draft).name: as_typed(effect_size or None)}
    if "margin.sd" in draft.typed:  # The tree's SD is 1.
        draft.typed[margin_field(draft).name] = draft.typed["margin.sd"]
    if tree := bare_design(draft):  # An effect size compares the non-responders' options.
        found = groups(draft, tree).items()
        same["among"] = next(key for key, steps in found if steps in ((), (("response", "no"),)))
    for name in same:
        draft.typed.pop(name, None)
    draft.examples |= same


def _take_settings(draft: Draft, design: Design) -> None:
    draft.typed |= {option.name: getattr(design, option.name) or "" for option in NAMING}
    tables = design.kind.tables()
    for dotted, field in setting_fields(draft).items():
        table, _, key = dotted.partition(".")
        if key in tables[table]:
            draft.typed[field.name] = as_typed(tables[table][key])
        elif field.blank:
            draft.typed[field.name] = field.blank if field.choices else ""


def _plant(draft: Draft, design: Design, entries: dict[str, str]) -> None:
    """Replace the tree by a design's. What that states goes in ``entries``."""
    draft.forks.clear()
    draft.tidy()
    for own in (draft.typed, draft.examples):
        for name in [name for name in own if name.startswith("variable-")]:
            del own[name]
    draft.examples.pop(min_delta_field(draft).name, None)
    draft.kept = dict(design.simulation.tables())
    if design.regime_order:
        draft.kept["regime_order"] = list(design.regime_order)
    tailoring = [name for name in design.variables if name not in design.treatments]
    variables = {name: f"a{k}" for k, name in enumerate(design.treatments, 1)}
    variables |= {name: f"r{k}" for k, name in enumerate(tailoring, 1)}
    entries |= {f"variable-{variable}": name for name, variable in variables.items()}
    names = {number.key: number.name for number in design.kind.numbers}

    def plant(node: Node, at: str) -> None:
        fork = draft.forks[at] = Fork(variables[node.variable], [])
        for branch in node.branches:
            fork.levels.append(level := draft.new_level({}))
            for key, value in {"name": branch.level, **branch.stated}.items():
                entry = names.get(key, key)
                entry += BY_VISIT if isinstance(value, tuple) else ""
                entries[f"{entry}-{level}"] = as_typed(value)
            if branch.then:
                plant(branch.then, level)
        if math.isnan(node.probabilities[0]):
            for level in fork.levels[:-1]:
                draft.suggest(level, {"probability": f"{_RESPONDING / len(fork.levels):.2g}"})

    plant(design.root, ROOT)
