"""The design file that the page gives out. Its last comments keep the question, for the page alone.

One comment has the question's fields. Another names the numbers that were only examples, so that
they still look like examples when the file is opened again.
"""

import hashlib
import json
import re
from typing import Any

from smartsim.design.file import design_toml
from smartsim.tree.design import Design
from studies.app.draft import Draft
from studies.app.field import Field
from studies.app.outcomes import BASIS, from_effect
from studies.app.question_fields import OF_THE_TREE, SOLVE, question_fields, shown_fields
from studies.app.trial_fields import DIRECTION, effect_fields, treatment_fields

_PREFACE = "# For smartsim app, which reads the comments below. Commands ignore them."


def file_text(draft: Draft, design: Design) -> str:
    """Return the design file, with the draft's question."""
    asked = [SOLVE, BASIS, *question_fields(draft).values()]
    if from_effect(draft):
        asked += [*effect_fields(draft).values(), *treatment_fields(draft).values()]
    else:
        asked.append(DIRECTION)  # The design itself is silent if higher is better.
    question = {field.name: _portable_text(field, draft) for field in asked}
    examples = {name: x.text(draft) for name, x in _portable(draft).items() if x.is_example(draft)}
    comments = [_PREFACE, f"# question: {json.dumps(question)}"]
    comments += [f"# examples: {json.dumps(examples)}"] if examples else []
    return "\n".join([design_toml(design), *comments, ""])


def file_name(text: str) -> str:
    """Name the file by its content, so that a protocol's command never meets an older download."""
    return f"design-{hashlib.sha256(text.encode()).hexdigest()[:6]}.toml"


def restore_question(draft: Draft, text: str) -> list[str]:
    """Ask what a file's comments ask, if it has any. Return what there is to say of them."""
    try:
        question, examples = _comment(text, "question"), _comment(text, "examples")
    except ValueError:
        return ["The file's last comments are damaged, so the question is as it was."]
    draft.typed |= question
    for name, field in question_fields(draft).items():
        if name in OF_THE_TREE and name in question:
            keys = {caption: key for key, caption in field.choices.items()}
            draft.typed[name] = keys.get(question[name], "none")
    for name, field in _portable(draft).items():
        entry = field.typed_entry(draft)
        if entry and draft.typed[entry] == examples.get(name):
            draft.examples[entry] = draft.typed.pop(entry)
    return []


def _portable_text(field: Field, draft: Draft) -> str:
    """A regime or a group is saved by its caption, since its key holds the ids of this draft."""
    text = field.text(draft)
    return field.choices.get(text, "") if field.name in OF_THE_TREE else text


def _portable(draft: Draft) -> dict[str, Field]:
    """Return the fields on show, with each level's place in the tree instead of its id."""
    places = {level.id: f"-{k}" for k, level in enumerate(draft.levels(), 1)}
    split = ((name.partition("-"), field) for name, field in shown_fields(draft).items())
    return {key + places.get(owner, owner): field for (key, _, owner), field in split}


def _comment(text: str, title: str) -> dict[str, str]:
    found = re.search(rf"^# {title}:(.*)$", text, re.MULTILINE)
    entries: Any = json.loads(found[1]) if found else {}
    if not isinstance(entries, dict) or not all(isinstance(x, str) for x in entries.values()):
        raise ValueError(f"The {title} must be texts by name.")
    return entries
