"""What is on the page: a tree's shape and all that is typed, sound or not."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Self

from smartsim.tree.forks import History
from studies.app.numbers import written

ROOT = "0"


def is_treatment(variable: str) -> bool:
    """Whether a fork's variable is randomised, and not a tailoring variable."""
    return variable.startswith("a")


@dataclass
class Fork:
    """The levels that follow one level, by their ids.

    ``variable`` is ``a1``, ``a2``, … for the randomisations in time order, and ``r1``, ``r2``, …
    for tailoring variables. What the user calls it is among the draft's entries.
    """

    variable: str
    levels: list[str]

    @property
    def randomised(self) -> bool:
        return is_treatment(self.variable)


@dataclass(frozen=True)
class TreeLevel:
    """One level in its place: its fork, and the variables and names that lead to it."""

    id: str
    parent: str
    fork: Fork
    variables: tuple[str, ...]
    history: History

    @property
    def stage(self) -> int:
        """How many randomisations lead here."""
        return sum(map(is_treatment, self.variables))

    @property
    def role(self) -> str:
        if self.fork.randomised:
            return "arm" if self.stage == 1 else "option"
        return "response level" if self.stage else "group"

    @property
    def where(self) -> str:
        """The path to it in words, as in "therapy, response no, augment"."""
        return ", ".join(self._steps())

    @property
    def after(self) -> str:
        """The path to its fork in words, as in " after therapy", or nothing at the first fork."""
        before = self._steps()[:-1]
        return f" after {', '.join(before)}" if before else ""

    def _steps(self) -> list[str]:
        return [
            name if is_treatment(variable) else f"{title} {name}"
            for variable, (title, name) in zip(self.variables, self.history, strict=True)
        ]


@dataclass
class Draft:
    """A plan in the making. An entry is a field's text, under the field's name.

    A level's entries are named as in ``mean-7``. Entries stay while their fields are hidden.

    Attributes
    ----------
    typed
        The user's own entries, from the keyboard or from a file.
    examples
        The page's entries, which show wherever nothing is typed.
    forks, closed
        The fork after each level and after ``ROOT``, and the levels whose forks are unticked.
    kept
        What a design file said that has no field, by its key there.
    last_id
        A draft never uses an id twice, so that an old choice cannot reach a new level.
    """

    typed: dict[str, str] = field(default_factory=dict)
    examples: dict[str, str] = field(default_factory=dict)
    forks: dict[str, Fork] = field(default_factory=dict)
    closed: list[str] = field(default_factory=list)
    kept: dict[str, Any] = field(default_factory=dict)
    last_id: int = 0

    @classmethod
    def from_json(cls, saved: Any) -> Self:
        """Return the draft that ``dataclasses.asdict`` wrote, or raise ValueError."""
        try:
            draft = cls(
                {name: str(text) for name, text in saved["typed"].items()},
                {name: str(text) for name, text in saved["examples"].items()},
                {at: Fork(x["variable"], list(x["levels"])) for at, x in saved["forks"].items()},
                list(saved["closed"]),
                dict(saved["kept"]),
                int(saved["last_id"]),
            )
            if list(draft.levels()) and all(fork.levels for fork in draft.forks.values()):
                return draft
        except (AttributeError, KeyError, RecursionError, TypeError):
            pass
        raise ValueError("Not a draft.")

    def text(self, key: str, owner: str) -> str:
        """Return the entry of a level or a variable."""
        name = f"{key}-{owner}"
        return self.typed.get(name, self.examples.get(name, "")).strip()

    def entries(self, level: str) -> dict[str, str]:
        """Return all the entries of a level, by key."""
        split = ((name.rpartition("-"), x) for name, x in (self.examples | self.typed).items())
        return {key: text for (key, _, owner), text in split if key and owner == level}

    def suggest(self, level: str, entries: dict[str, str]) -> None:
        """Give a level these examples, wherever it has none yet."""
        for key, text in entries.items():
            self.examples.setdefault(f"{key}-{level}", text)

    def new_level(self, examples: dict[str, str]) -> str:
        self.last_id += 1
        self.suggest(str(self.last_id), examples)
        return str(self.last_id)

    def fork_after(self, level: str) -> Fork | None:
        return None if level in self.closed else self.forks.get(level)

    def levels(self, above: TreeLevel | None = None) -> Iterator[TreeLevel]:
        """Yield every level on show, each before those that follow it."""
        for level in self.below(above):
            yield level
            yield from self.levels(level)

    def ends(self, above: TreeLevel | None = None) -> list[TreeLevel]:
        """Return the levels at which paths end."""
        return [level for level in self.levels(above) if not self.fork_after(level.id)]

    def below(self, above: TreeLevel | None) -> list[TreeLevel]:
        """Return the levels that directly follow a level or, for None, the start."""
        at = above.id if above else ROOT
        if not (fork := self.fork_after(at)):
            return []
        variables = (*(above.variables if above else ()), fork.variable)
        history, title = above.history if above else (), self.text("variable", fork.variable)
        return [
            TreeLevel(k, at, fork, variables, (*history, (title, self.text("name", k))))
            for k in fork.levels
        ]

    def variables(self) -> list[str]:
        """Return the variables in use: the randomisations in time order, and then the rest."""
        used = {level.fork.variable for level in self.levels()}
        return sorted(used, key=lambda variable: (variable[0], int(variable[1:])))

    def tidy(self) -> None:
        """Forget the levels that were removed. Those behind an unticked box stay."""
        live = [ROOT]
        for at in live:
            live += self.forks[at].levels if at in self.forks else []
        self.forks = {at: fork for at, fork in self.forks.items() if at in live}
        self.closed = [at for at in self.closed if at in self.forks]
        for entries in (self.typed, self.examples):
            for name in list(entries):
                if (owner := name.rpartition("-")[2]).isdigit() and owner not in live:
                    del entries[name]


def as_typed(value: Any) -> str:
    """Write a number, a list or a word of a design file as it stands in a field."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, list | tuple):
        return written(tuple(value))
    decimal, fraction = written((value,)), Fraction(value).limit_denominator(100)
    return str(fraction) if len(decimal) > 12 and float(fraction) == value else decimal
