"""Opening the draft that an earlier version left in the browser."""

from typing import Any

from smartsim.tree.forks import describe
from studies.app import examples
from studies.app.draft import Draft
from studies.app.question_fields import groups, min_delta_field, regime_numbers
from studies.app.stating import bare_design


def migrated(saved: Any) -> Draft:
    """Return a draft that had one dict of ``values``, and one menu of outcomes."""
    values = dict(saved["values"])
    made_up = {x: text for x, text in values.items() if values.get(f"example.{x}") == text}
    typed = {x: t for x, t in values.items() if x not in made_up and not x.startswith("example")}
    last_id = typed.pop("levels")
    draft = Draft.from_json(
        {**saved, "typed": typed, "examples": made_up, "closed": [], "last_id": last_id}
    )
    typed = draft.typed
    outcome = values.get("standard_outcome" if values.get("basis") == "effect" else "outcome", "")
    typed["family"] = "binary" if "binary" in outcome else "continuous"
    typed["grouping"] = "clusters" if "clusters" in outcome else "people"
    typed["schedule"] = next((x for x in ("visits", "survival") if x in outcome), "once")
    renamed = {
        f"min_delta.{outcome}": min_delta_field(draft).name,
        "scale": "scale.binary",
        "visits.baseline": "visits.baseline.continuous",
        "visits.baseline_risk": "visits.baseline.binary",
    }
    if "visits" in outcome:
        listed = (name for name in typed if name.startswith(("mean-", "success-")))
        renamed |= {name: name.replace("-", ".visits-") for name in listed}
    for entries in (typed, draft.examples):
        entries |= {new: entries.pop(old) for old, new in renamed.items() if old in entries}
    for fork in draft.forks.values():
        if not fork.randomised:  # Its last level had no field, and took the rest.
            typed[f"probability-{fork.levels[-1]}"] = ""
    if tree := bare_design(draft):
        keys = {str(number): key for key, number in regime_numbers(draft, tree).items()}
        keys |= {describe(at) if at else "": key for key, at in groups(draft, tree).items()}
        for name in typed.keys() & {"regime", "versus", "among"}:
            typed[name] = keys.get(typed[name], "none")
    examples.fill(draft)
    return draft
