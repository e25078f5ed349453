"""Changes to the tree's shape. A new level starts with its neighbour's numbers, so it works."""

import itertools
from collections.abc import Iterable

from smartsim.text import level_key, level_number
from studies.app.draft import Draft, Fork, Place

_OWN = ("name", "label", "probability", "time_to_decision")
"""What a level never takes from another."""


def add(draft: Draft, last: Place) -> str:
    """Add a level to a fork, like its last one and with all that follows that. Return its id."""
    fork = last.fork
    names = [draft.text("name", level) for level in fork.levels]
    word = last.role.split()[-1]
    name = _unused((f"{word} {k}" for k in itertools.count(len(names) + 1)), names)
    shares = [level_number(draft.text("probability", level)) for level in fork.levels]
    if not fork.randomised:  # The last level had the rest, which it now shares.
        rest = 1 - sum(share or 0 for share in shares[:-1])
        draft.suggest(f"probability-{fork.levels[-1]}", round(max(rest, 0) / 2, 10))
    elif None not in shares:
        draft.state(fork.levels[-1], {"probability": ""})
    new = _copy(draft, fork.levels[-1])
    draft.state(new, {"name": name, "probability": ""})
    draft.values.pop(f"label-{new}", None)
    fork.levels.append(new)
    return new


def removable(place: Place) -> bool:
    """Whether a level can go. A trial keeps at least two arms."""
    return len(place.fork.levels) > 2 or (place.stage > 0 and place.role != "arm")


def remove(draft: Draft, place: Place) -> str:
    """Remove a level. A fork that has no choice left goes too. Return the id of a level near by."""
    fork = place.fork
    if not removable(place):
        return place.id
    fork.levels[:] = [level for level in fork.levels if level != place.id] or fork.levels
    if len(fork.levels) > 1:
        if fork.randomised and all(draft.text("probability", level) for level in fork.levels):
            draft.state(fork.levels[-1], {"probability": ""})
        return fork.levels[-1]
    del draft.forks[place.parent]
    if following := draft.forks.get(fork.levels[0]):
        draft.forks[place.parent] = following
    else:
        draft.state(place.parent, _outcome(draft, fork.levels[0]))
    return place.parent


def go_on(draft: Draft, place: Place) -> str:
    """Assess response after a treatment, or randomise after a response. Return the first new id."""
    if place.id in draft.forks:
        return place.id
    if place.fork.randomised:
        k = next(k for k in itertools.count(1) if f"r{k}" not in place.variables)
        variable, names, share = f"r{k}", ("yes", "no"), "0.5"
    else:
        k = 1 + max((int(v[1:]) for v in place.variables if v.startswith("a")), default=0)
        variable, names, share = f"a{k}", ("option 1", "option 2"), ""
    if variable not in draft.variables():
        taken = [draft.text("variable", other) for other in draft.variables()]
        word = "response" if place.fork.randomised else "A"
        titles = (
            word if (word, j) == ("response", 1) else f"{word}{j}" for j in itertools.count(k)
        )
        draft.values[f"variable-{variable}"] = _unused(titles, taken)
    stated = _outcome(draft, place.id) | {"probability": share}
    levels = [_new(draft, stated | {"name": name}) for name in names]
    draft.forks[place.id] = Fork(variable, levels)
    return levels[0]


def end(draft: Draft, place: Place) -> None:
    """End the path at a level, with the numbers of the first path that went on from it."""
    ends = (below for below in draft.places(place) if below.id not in draft.forks)
    if first := next(ends, None):
        draft.state(place.id, _outcome(draft, first.id))
        del draft.forks[place.id]


def _outcome(draft: Draft, level: str) -> dict[str, str]:
    return {key: text for key, text in draft.stated(level).items() if key not in _OWN}


def _new(draft: Draft, stated: dict[str, str]) -> str:
    """Add a level whose numbers, which nobody typed for it, count as examples."""
    level = draft.new_level(stated)
    for key, text in stated.items():
        if key not in ("name", "label") and not key.startswith("example."):
            draft.suggest(f"{key}-{level}", text)
    return level


def _copy(draft: Draft, level: str) -> str:
    new = _new(draft, draft.stated(level))
    if fork := draft.forks.get(level):
        draft.forks[new] = Fork(fork.variable, [_copy(draft, below) for below in fork.levels])
    return new


def _unused(names: Iterable[str], taken: list[str]) -> str:
    keys = set(map(level_key, taken))
    return next(name for name in names if level_key(name) not in keys)
