"""A draft's form, as HTML. Every control carries the edit that it makes."""

import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from htmltools import Tag, TagAttrs, TagChild, TagList, tags

from studies.app import trial_fields
from studies.app.draft import Draft, TreeLevel
from studies.app.edits import KEPT
from studies.app.field import Errors, Field
from studies.app.numbers import written
from studies.app.outcomes import BASIS, chosen_kind, from_effect, outcome_fields
from studies.app.question_fields import SOLVE, question_fields
from studies.app.shaping import removable
from studies.app.shares import read_shares

_RARELY = ("correlation", "scale", "probabilities")
_ITALICS = "Numbers in italics are not yours."


def button(text: str, edit: list[str], **attributes: Any) -> Tag:
    return tags.button(text, type="button", data_edit=json.dumps(edit), **attributes)


def notes_html(notes: list[str]) -> Tag | None:
    """Return what the last edit did besides what it named, with the way back."""
    if not notes:
        return None
    return tags.div(
        tags.div([tags.p(note) for note in notes]),
        button("Undo", ["undo"], aria_label="Undo this change"),
        tags.button("×", id="dismiss", type="button", class_="remove", aria_label="Dismiss"),
    )


@dataclass(frozen=True)
class Form:
    """The form for a draft, with each error beside its field."""

    draft: Draft
    errors: Errors

    def html(self) -> TagList:
        asked = question_fields(self.draft)
        rare = [asked.pop(key) for key in _RARELY if key in asked]
        question = tags.fieldset(
            tags.legend("Your question"),
            self._fields([SOLVE, *asked.values()]),
            self._details("More about the analysis", rare, any(x.text(self.draft) for x in rare)),
        )
        trial = tags.fieldset(
            tags.legend("Your trial"),
            self._fields([BASIS]),
            self._fields(outcome_fields(self.draft).values(), "thirds"),
            self._fields(trial_fields.wording_fields(self.draft).values(), "thirds"),
            self._standard() if from_effect(self.draft) else self._own(),
        )
        return TagList(question, trial)

    def _standard(self) -> list[TagChild]:
        return [
            self._fields(trial_fields.effect_fields(self.draft).values()),
            self._fields(trial_fields.treatment_fields(self.draft).values()),
            tags.p(button("Edit this trial path by path", ["unfold"], class_="quiet")),
        ]

    def _own(self) -> list[TagChild]:
        draft, kind = self.draft, chosen_kind(self.draft)
        hints = kind.schedule.hint(kind.family), kind.grouping.hint, _ITALICS
        designs = [
            button(text, ["design", name], class_="quiet")
            for name, text in trial_fields.DESIGNS.items()
        ]
        kept = [
            tags.p(
                f"Kept from the file: its {KEPT[key]}. ",
                button("Drop", ["forget", key], class_="link", aria_label=f"Drop the {KEPT[key]}"),
                class_="hint",
            )
            for key in draft.kept
        ]
        settings = trial_fields.setting_fields(draft).items()
        tables = groupby(settings, key=lambda item: item[0].partition(".")[0])
        return [
            [self._fields(field for _, field in table) for _, table in tables],
            tags.details(
                tags.summary("Replace the tree by a standard design"),
                tags.div(designs, class_="controls"),
                id="designs",
            ),
            tags.p(" ".join(filter(None, hints)), class_="hint"),
            tags.div(self._fork(draft.below(None)), id="tree"),
            self._details("Names of the variables", trial_fields.variable_fields(draft).values()),
            *kept,
        ]

    def _details(self, title: str, some: Collection[Field], in_use: bool = False) -> Tag:
        """Fold fields away, unless they are in use or at fault."""
        at_fault = any(field.name in self.errors for field in some)
        return tags.details(tags.summary(title), self._fields(some), open=in_use or at_fault)

    def _fork(self, levels: list[TreeLevel]) -> Tag | None:
        if not levels:
            return None
        last, shares = levels[-1], read_shares(self.draft, levels[-1].fork)
        words = f"Add {'an' if last.role[0] in 'ao' else 'a'} {last.role}"
        ratio = None
        if shares.ratio:
            parts = written(shares.ratio).replace(", ", ":")
            chances = ", ".join(f"{x:.3g}" for x in shares.stated.values())
            ratio = tags.span(f"Allocation {parts}, that is {chances}.", class_="hint ratio")
        add = button(f"+ {words}", ["add", last.id], class_="link", aria_label=words + last.after)
        return tags.ul(
            [self._level(level) for level in levels],
            tags.li(add, ratio),
            id=f"fork-{last.parent}",
            class_="randomised" if last.fork.randomised else "tailoring",
        )

    def _level(self, level: TreeLevel) -> Tag:
        own = trial_fields.level_fields(self.draft, level, chosen_kind(self.draft))
        errors = [self._error(one) for one in own.values()]
        name, share = own.pop("name"), own.pop("probability")
        if level.fork.randomised:
            words = "Assess response"
        else:
            words = "Re-randomise" if level.stage else "Randomise"
        goes_on = tags.input(
            type="checkbox",
            value=level.id,
            checked=bool(self.draft.fork_after(level.id)),
            aria_label=f"{words} after {level.where}",
        )
        remove = button(
            "×", ["remove", level.id], class_="remove", aria_label=f"Remove {level.where}",
            title=f"Remove this {level.role}", disabled=not removable(level),
        )  # fmt: skip
        row = tags.div(
            self._cell(name, "name"),
            self._cell(share, "share"),
            tags.label(goes_on, words, class_="goes-on"),
            remove,
            tags.div([self._cell(one, key) for key, one in own.items()], class_="numbers"),
            tags.div(errors, class_="errors"),
            class_="level",
        )
        return tags.li(row, self._fork(self.draft.below(level)), id=f"level-{level.id}")

    def _cell(self, field: Field, key: str) -> Tag:
        caption = tags.span(field.short, aria_hidden="true")
        classes = f"cell {key} list" if field.many else f"cell {key}"
        return tags.label(caption, self._control(field, field.label), class_=classes)

    def _fields(self, some: Iterable[Field], layout: str = "halves") -> Tag:
        return tags.div([self._field(one) for one in some], class_=f"fields {layout}")

    def _field(self, field: Field) -> Tag:
        return tags.div(
            tags.label(field.label, for_=field.name),
            self._control(field),
            tags.p(field.hint, id=f"{field.name}-hint", class_="hint") if field.hint else None,
            self._error(field),
            id=f"{field.name}-field",
            class_=f"field {field.name.partition('.')[0]}",
        )

    def _control(self, field: Field, label: str | None = None) -> Tag:
        text, example = field.text(self.draft), field.is_example(self.draft)
        described = f"{field.name}-error {field.name}-hint" if field.hint else f"{field.name}-error"
        shared: TagAttrs = {
            "id": field.name,
            "name": field.name,
            "aria-label": label,
            "aria-invalid": str(field.name in self.errors).lower(),
            "aria-describedby": described,
            "class": "sample" if example else None,
            "title": ("The default" if field.usual else "An example") if example else None,
        }
        if not field.choices:
            return tags.input(shared, type="text", value=text, placeholder=field.blank or None)
        lost = {} if text in field.choices else {text: "Choose again"}
        menu = (lost | dict(field.choices)).items()
        return tags.select([tags.option(x, value=k, selected=k == text) for k, x in menu], shared)

    def _error(self, field: Field) -> Tag:
        return tags.p(self.errors.get(field.name), id=f"{field.name}-error", class_="error")
