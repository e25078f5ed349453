"""All that the browser keeps: the draft, the drafts before it, and what the last edit said."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from studies.app.draft import Draft
from studies.app.edits import Edit, edited
from studies.app.migration import migrated
from studies.app.opening import first_draft

_MOST_STEPS = 100
_MOST_CHARACTERS = 500_000
"""Undo goes back this far. A browser gives a page about five million characters in all."""


@dataclass
class State:
    """A draft with its past.

    Attributes
    ----------
    past
        Earlier drafts as JSON, the latest last.
    typing
        The field that was last typed in, and which visit to it that was. One visit is one step.
    notes
        What the last edits did besides what they named.
    """

    draft: Draft = field(default_factory=first_draft)
    past: list[str] = field(default_factory=list)
    typing: list[Any] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_json(cls, saved: Any) -> Self:
        """Return the state that ``dataclasses.asdict`` wrote, or else start afresh."""
        try:
            if "values" in saved:
                return cls(migrated(saved))
            draft = Draft.from_json(saved["draft"])
            return cls(draft, list(saved["past"]), list(saved["typing"]), list(saved["notes"]))
        except (AttributeError, KeyError, TypeError, ValueError):
            return cls()

    def apply(self, edits: list[Edit]) -> str | None:
        """Make these edits in turn. Return the level that should then have the focus, if any."""
        focus = None
        if edits:
            self.notes = []
        for edit in edits:
            if edit[0] == "undo":
                self._undo()
            else:
                focus = self._edit(edit)
        return focus

    def _edit(self, edit: Edit) -> str | None:
        after, notes, focus = edited(self.draft, edit)
        typing = [edit[1], edit[3]] if edit[0] == "set" and len(edit) > 3 else []
        if after != self.draft:
            if not typing or typing != self.typing:
                self._remember()
            self.draft, self.typing = after, typing
            self.notes += notes
        return focus

    def _remember(self) -> None:
        self.past = [*self.past, json.dumps(asdict(self.draft))][-_MOST_STEPS:]
        while len(self.past) > 1 and sum(map(len, self.past)) > _MOST_CHARACTERS:
            del self.past[0]

    def _undo(self) -> None:
        if self.past:
            self.draft = Draft.from_json(json.loads(self.past.pop()))
        self.typing, self.notes = [], []
