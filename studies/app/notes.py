"""What the page says of an edit's other effects.

They are found by comparing the fields before and after, so that no edit can leave one unsaid.
"""

from collections.abc import Iterable

from studies.app.draft import Draft
from studies.app.field import Field
from studies.app.question_fields import shown_fields

_MOST_LISTED = 3
_LONGEST = 40


def notes(before: Draft, after: Draft, named: str, *, tree: bool) -> list[str]:
    """Say what was changed, removed, hidden or made up, besides the field that the edit named.

    Without ``tree``, the tree's own fields are left out, because the edit replaced them all.
    """
    was, now = (
        {name: field for name, field in shown_fields(draft).items() if tree or "-" not in name}
        for draft in (before, after)
    )

    def held(field: Field, draft: Draft) -> str:
        """Typing one share moves the rest, as the user expects."""
        return field.text(draft) or ("" if named else field.blank)

    changed = [
        f"{field.label} was {_shown(was[name], before)}, and is now {_shown(field, after)}"
        for name, field in now.items()
        if name in was and name != named and held(field, after) != held(was[name], before)
    ]
    in_use = {field.typed_entry(after) for field in now.values()}
    removed: list[str] = []
    hidden: list[str] = []
    for field in was.values():
        entry = field.typed_entry(before)
        if entry and entry not in in_use and field.name not in now and field.text(before).strip():
            (hidden if entry in after.typed else removed).append(_entry(field, before))
    made_up = [
        _entry(field, after)
        for name, field in now.items()
        if name not in was and field.is_example(after) and not field.usual
    ]
    lists = {
        "Also changed": changed,
        "Removed": removed,
        "Kept, but not in use now": hidden,
        "Filled in as examples": made_up,
    }
    return [f"{title}: {_listed(items)}." for title, items in lists.items() if items]


def _shown(field: Field, draft: Draft) -> str:
    text = field.text(draft)
    words = field.choices.get(text, "not chosen") if field.choices else text or field.blank
    cut = words if len(words) <= _LONGEST else f"{words[:_LONGEST]}…"
    return cut if field.number and text else f"“{cut}”"


def _entry(field: Field, draft: Draft) -> str:
    return f"{field.label} ({_shown(field, draft)})"


def _listed(items: Iterable[str]) -> str:
    every = list(items)
    others = len(every) - _MOST_LISTED
    return "; ".join(every[:_MOST_LISTED]) + (f"; and {others} more" if others > 0 else "")
