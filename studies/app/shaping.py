"""Changes to the tree's shape. None of them alters an entry of a level that stays.

A new level, or a new end of a path, takes its neighbour's numbers as examples.
"""

import itertools
from collections.abc import Iterable

from smartsim.outcomes import SCHEDULES
from smartsim.text import level_key
from studies.app.draft import Draft, Fork, TreeLevel, as_typed, is_treatment
from studies.app.shares import read_shares

_OWN = ("name", "label", "probability", *(x.name for part in SCHEDULES for x in part.timing))
"""What a level never takes from one on another fork."""


def add(draft: Draft, last: TreeLevel) -> str:
    """Add a level to a fork, like its last one and with all that follows that. Return its id."""
    fork, shares = last.fork, read_shares(draft, last.fork)
    names = [draft.text("name", level) for level in fork.levels]
    word = last.role.split()[-1]
    name = _unused((f"{word} {k}" for k in itertools.count(len(names) + 1)), names)
    share = ""
    if shares.ratio and all(draft.text("probability", level) for level in fork.levels):
        share = as_typed(min(shares.ratio))
    elif not fork.randomised:
        share = f"{shares.rest / 2:.2g}"
    new = _copy(draft, fork.levels[-1])
    draft.examples |= {f"name-{new}": name, f"probability-{new}": share}
    draft.examples.pop(f"label-{new}", None)
    fork.levels.append(new)
    return new


def removable(level: TreeLevel) -> bool:
    """Whether a level can go. A trial keeps at least two arms."""
    return len(level.fork.levels) > 2 or (level.stage > 0 and level.role != "arm")


def remove(draft: Draft, level: TreeLevel) -> str:
    """Remove a level. A fork that has no choice left goes too. Return the id of a level near by."""
    fork = level.fork
    fork.levels[:] = [other for other in fork.levels if other != level.id] or fork.levels
    if len(fork.levels) > 1:
        return fork.levels[-1]
    del draft.forks[level.parent]
    if following := draft.fork_after(fork.levels[0]):
        draft.forks[level.parent] = following
    else:
        left = _outcome(draft, fork.levels[0])
        draft.examples |= {f"{key}-{level.parent}": text for key, text in left.items()}
    return level.parent


def go_on(draft: Draft, level: TreeLevel) -> str:
    """Assess response after a treatment, or randomise after a response. Return the first new id.

    A fork that was unticked comes back as it was.
    """
    if level.id in draft.closed:
        draft.closed.remove(level.id)
    if level.id in draft.forks:
        return draft.forks[level.id].levels[0]
    if level.fork.randomised:
        k = next(k for k in itertools.count(1) if f"r{k}" not in level.variables)
        variable, shares = f"r{k}", {"yes": "0.5", "no": ""}
    else:
        k = 1 + max((int(v[1:]) for v in level.variables if is_treatment(v)), default=0)
        variable, shares = f"a{k}", {"option 1": "", "option 2": ""}
    taken = [draft.text("variable", fork.variable) for fork in draft.forks.values()]
    word = "response" if level.fork.randomised else "A"
    titles = (word if (word, j) == ("response", 1) else f"{word}{j}" for j in itertools.count(k))
    draft.suggest(variable, {"variable": _unused(titles, taken)})
    outcome = _outcome(draft, level.id)
    levels = [draft.new_level(outcome | {"name": x, "probability": p}) for x, p in shares.items()]
    draft.forks[level.id] = Fork(variable, levels)
    return levels[0]


def end(draft: Draft, level: TreeLevel) -> None:
    """End the path at a level, and keep what followed it out of sight."""
    if ends := draft.ends(level):
        draft.suggest(level.id, _outcome(draft, ends[0].id))
        draft.closed.append(level.id)


def _outcome(draft: Draft, level: str) -> dict[str, str]:
    return {key: text for key, text in draft.entries(level).items() if key not in _OWN}


def _copy(draft: Draft, level: str) -> str:
    new = draft.new_level(draft.entries(level))
    if fork := draft.fork_after(level):
        draft.forks[new] = Fork(fork.variable, [_copy(draft, below) for below in fork.levels])
    return new


def _unused(names: Iterable[str], taken: list[str]) -> str:
    keys = set(map(level_key, taken))
    return next(name for name in names if level_key(name) not in keys)
