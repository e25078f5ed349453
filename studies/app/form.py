"""A draft's form, as HTML. Every control carries the edit that it makes."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from htmltools import Tag, TagAttrs, TagChild, TagList, tags

from smartsim.tree.design import describe
from studies.app import fields
from studies.app.draft import Draft, Place
from studies.app.field import Field
from studies.app.shaping import removable
from studies.app.stating import Errors, bare_design

_RARELY = ("correlation", "scale", "probabilities")
_KEPT = {"simulation": "settings for simulation", "regime_order": "order of the regimes"}


def button(text: str, edit: list[str], **attributes: Any) -> Tag:
    return tags.button(text, type="button", data_edit=json.dumps(edit), **attributes)


@dataclass(frozen=True)
class Form:
    """The form for a draft, with each error beside its field."""

    draft: Draft
    errors: Errors

    def html(self) -> TagList:
        draft = self.draft
        asked = fields.question_fields(draft, bare_design(draft))
        rare = [asked.pop(key) for key in _RARELY if key in asked]
        question = tags.fieldset(
            tags.legend("Your question"),
            self._fields([fields.SOLVE, *asked.values()]),
            tags.details(
                tags.summary("More about the analysis"),
                self._fields(rare),
                open=any(one.text(draft) != one.text(Draft()) for one in rare),
            )
            if rare
            else None,
        )
        trial = self._standard() if fields.from_effect(draft) else self._own()
        return TagList(question, tags.fieldset(tags.legend("Your trial"), trial))

    def _standard(self) -> list[TagChild]:
        chosen = [fields.BASIS, fields.outcome_field(self.draft)]
        return [
            self._fields([*chosen, *fields.effect_fields(self.draft).values()]),
            tags.p(button("Edit this trial path by path", ["unfold"], class_="quiet")),
        ]

    def _own(self) -> list[TagChild]:
        draft = self.draft
        chosen = [fields.BASIS, fields.outcome_field(draft), fields.EXAMPLE]
        kept = [
            tags.p(
                f"The design's {_KEPT[key]} will be kept. ",
                button("Drop", ["forget", key], class_="link", aria_label=f"Drop the {_KEPT[key]}"),
                class_="hint",
            )
            for key in draft.kept
        ]
        return [
            self._fields([*chosen, *fields.setting_fields(draft).values()]),
            tags.p(
                f"{fields.outcome(draft).hint} Numbers in italics are only examples.", class_="hint"
            ),
            tags.div(self._fork(draft.below(None)), id="tree"),
            tags.details(
                tags.summary("Names of the variables"),
                self._fields(fields.variable_fields(draft).values()),
            ),
            *kept,
        ]

    def _fork(self, places: list[Place]) -> Tag | None:
        if not places:
            return None
        last = places[-1]
        after = f" after {describe(last.history[:-1])}" if last.history[:-1] else ""
        words = f"Add {'an' if last.role[0] in 'ao' else 'a'} {last.role}"
        return tags.ul(
            [self._level(place) for place in places],
            tags.li(
                button(f"+ {words}", ["add", last.id], class_="link", aria_label=words + after)
            ),
            id=f"fork-{last.parent}",
            class_="randomised" if last.fork.randomised else "tailoring",
        )

    def _level(self, place: Place) -> Tag:
        own, where = fields.level_fields(self.draft, place), describe(place.history)
        errors = [self._error(one) for one in own.values()]
        name, share = own.pop("name"), own.pop("probability", None)
        if place.fork.randomised:
            words = "Assess response"
        else:
            words = "Re-randomise" if place.stage else "Randomise"
        goes_on = tags.input(
            type="checkbox",
            value=place.id,
            checked=place.id in self.draft.forks,
            aria_label=f"{words} after {where}",
        )
        remove = button(
            "×", ["remove", place.id], class_="remove", aria_label=f"Remove {where}",
            title=f"Remove this {place.role}", disabled=not removable(place),
        )  # fmt: skip
        row = tags.div(
            self._cell(name, "name"),
            self._cell(share, "share") if share else tags.span("the rest", class_="share rest"),
            tags.label(goes_on, words, class_="goes-on"),
            remove,
            tags.div([self._cell(one, key) for key, one in own.items()], class_="numbers"),
            tags.div(errors, class_="errors"),
            class_="level",
        )
        return tags.li(row, self._fork(self.draft.below(place)), id=f"level-{place.id}")

    def _cell(self, field: Field, key: str) -> Tag:
        caption = tags.span(field.short, aria_hidden="true")
        return tags.label(
            caption, self._control(field, field.label), class_=f"cell {key}" + " list" * field.many
        )

    def _fields(self, some: Iterable[Field]) -> Tag:
        return tags.div([self._field(one) for one in some], class_="fields")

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
        text = field.text(self.draft)
        shared: TagAttrs = {
            "id": field.name,
            "name": field.name,
            "aria-label": label,
            "aria-invalid": str(field.name in self.errors).lower(),
            "aria-describedby": f"{field.name}-error" + f" {field.name}-hint" * bool(field.hint),
            "class": "sample" if self.draft.is_example(field.name) else None,
        }
        if not field.choices:
            return tags.input(shared, type="text", value=text, placeholder=field.blank or None)
        menu = field.choices.items()
        return tags.select([tags.option(x, value=k, selected=k == text) for k, x in menu], shared)

    def _error(self, field: Field) -> Tag:
        return tags.p(self.errors.get(field.name), id=f"{field.name}-error", class_="error")
