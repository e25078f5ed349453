"""What the declaration of an option holds."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from enum import Enum
from typing import Any

from smartsim import checks
from smartsim.options.values import Choice, ValueType


class Section(Enum):
    """The headings of ``--help``, in their order there."""

    MAIN = "Main options"
    AIM = "The primary aim"
    EFFECT_SIZE = "Planning from an effect size"
    PUBLISHED = "Planning from a covariance or a published table"
    FILE = "Reading the file"
    OUTCOME = "The outcome"
    CLUSTERS = "Clusters"
    TIME = "Visits and survival times"
    ESTIMATION = "Estimation"
    MISSING = "Missing data"
    COMPARISONS = "Further comparisons"
    RETROSPECTIVE = "Retrospective power"
    WHAT_IF = "Other assumptions"
    ALLOCATION = "Allocation"
    NUMERICS = "Numerical methods"
    SIMULATION = "Simulation"
    FIGURE = "The figure"
    OUTPUT = "Output"


@dataclass(frozen=True)
class Option:
    """One option. A variant for one command is ``dataclasses.replace`` of it.

    Attributes
    ----------
    name
        The Python keyword. The flag is the same with hyphens, unless ``spelling`` gives another.
    type
        The type of value, with its limits.
    help, section, metavar
        What ``--help`` says, under which heading, and what it calls the value.
    default, default_help
        The value if none is given. Where that depends on other things it is None, and
        ``default_help`` says what happens.
    label, hint
        For the page: a short caption and, where ``help`` speaks of the command, what it says.
    unit
        The option that names its unit, if it is in the outcome's or in that of time.
    key
        The dotted key that states it in a design file, such as ``clusters.size``.
    repeatable
        Whether the flag may be given several times. The keyword then takes a list.
    opposite
        For a switch that a design can set: the flag that turns it off.

    Examples
    --------
    >>> from smartsim.options.values import Number
    >>> icc = Option("icc", Number(0, 1, "[]"), "The correlation within a cluster.")
    >>> icc.check(1)
    1.0
    >>> icc.check(2)
    Traceback (most recent call last):
    smartsim.errors.InputError: icc is 2, but must be at least 0 and at most 1.
    """

    name: str
    type: ValueType
    help: str
    _: KW_ONLY
    default: Any = None
    default_help: str = ""
    label: str = ""
    hint: str = ""
    unit: "Option | None" = None
    section: Section = Section.MAIN
    key: str = ""
    repeatable: bool = False
    required: bool = False
    metavar: str = ""
    spelling: str = ""
    opposite: str = ""

    @property
    def flag(self) -> str:
        return self.spelling or f"--{self.name.replace('_', '-')}"

    @property
    def field(self) -> str:
        """The key within its table of the design file: ``size`` for ``clusters.size``."""
        return self.key.rpartition(".")[2]

    @property
    def choices(self) -> tuple[str, ...]:
        return tuple(self.type.labels) if isinstance(self.type, Choice) else ()

    @property
    def shown_default(self) -> str:
        """What help says of the default. A switch is off, which goes without saying."""
        plain = "" if self.default is None or self.default is False else str(self.default)
        return self.default_help or plain

    def check(self, value: Any, name: str | None = None) -> Any:
        """Return the value in hashable form, or raise an error that carries the option's name.

        ``name`` replaces that name, as ``key`` does for a value from a design file. None passes
        for an option that has no default.
        """
        name = name or self.name
        if value is None and self.default is None and not self.required:
            return None
        if not self.repeatable:
            return self.type.check(value, name)
        values = [value] if isinstance(value, str) else value
        checks.instance(values, name, Iterable, "a list")
        return tuple(self.type.check(one, name) for one in values)


class Default(str):
    """A choice that nobody made, and so one that gives way to what suits the design or the aim."""


class DefaultOff(int):
    """A switch that nobody set. It is false, but unlike a stated False it gives way to a design."""

    def __repr__(self) -> str:
        return "False"


UNSTATED: Any = DefaultOff()


def stated_or(switch: bool, otherwise: bool) -> bool:
    """Return a switch if it was stated, and else what the design says."""
    return otherwise if isinstance(switch, DefaultOff) else bool(switch)
