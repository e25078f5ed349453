"""The design file's table ``[simulation]``: how simulated trials depart from the ideal one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from smartsim import checks, choices
from smartsim.errors import InputError, listing
from smartsim.tree.settings import Settings

SHAPE_KEYS = ("distribution", "skewness", "zeros")
BASELINE_KEYS = ("correlation", "covariates")
DROPOUT_KEYS = ("dropout", "dropout_slope", "dropout_timing")
MAX_BLOCK = 1000


@dataclass(frozen=True)
class Simulation(Settings):
    """The defaults give normal or binary outcomes, simple randomisation and no dropout.

    No setting changes a path's chance, mean or SD, so none changes the true regime means.

    Attributes
    ----------
    distribution, skewness, zeros
        The outcome's family; a skewness, reached by shifting that family; and the share of people
        whose outcome is 0 whatever the family gives.
    correlation, covariates
        The outcome's correlation, within each path, with the standard normal baseline covariate
        X1; and how many covariates there are. The others are unrelated to anything.
    dropout, dropout_slope, dropout_timing
        The share who leave; the change in their log odds of leaving for one SD of X1; and when they
        leave. The first two are one number, or one for each option of the first treatment.
    block_size
        The size of the permuted blocks: one number, or one for each stage. 0 means no blocks.
    """

    table: ClassVar[str] = "simulation"

    distribution: str | None = None
    skewness: float | None = None
    zeros: float | None = None
    correlation: float | None = None
    covariates: int | None = None
    dropout: float | tuple[float, ...] | None = None
    dropout_slope: float | tuple[float, ...] | None = None
    dropout_timing: str | None = None
    block_size: int | tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        share = partial(checks.number, low=0, high=1, ends="[)")
        rules: dict[str, Callable[..., Any]] = {
            "distribution": partial(checks.one_of, options=choices.DISTRIBUTION),
            "skewness": partial(checks.number, low=-100, high=100, ends="[]"),
            "zeros": share,
            "correlation": partial(checks.number, low=-1, high=1),
            "covariates": partial(checks.count, low=0, high=100),
            "dropout": _or_list(share),
            "dropout_slope": _or_list(partial(checks.number, low=-10, high=10, ends="[]")),
            "dropout_timing": partial(checks.one_of, options=choices.DROPOUT_TIMING),
            "block_size": _or_list(partial(checks.count, low=0, high=MAX_BLOCK)),
        }
        stated = self.tables().get(self.table, {})
        self._settle({key: rules[key](x, f"simulation.{key}") for key, x in stated.items()})
        self._check_together()

    def _check_together(self) -> None:
        if self.skewness and self.distribution in ("normal", "count"):
            raise InputError(
                f"simulation.skewness cannot be chosen for the distribution {self.distribution}. "
                "Leave one of them out, or use lognormal or gamma."
            )
        if self.zeros and (self.skewness is not None or self.distribution in (None, "normal")):
            raise InputError(
                "simulation.zeros needs an outcome that is never negative. Set distribution to "
                "count, lognormal or gamma, and leave out skewness."
            )
        if self.dropout is None and (self.dropout_slope is not None or self.dropout_timing):
            key = "dropout_timing" if self.dropout_timing else "dropout_slope"
            raise InputError(f"simulation.{key} needs the share who leave, as in dropout = 0.2.")
        if self.covariates == 0 and (self.correlation or np.any(self.dropout_slope)):
            raise InputError(
                "simulation.covariates is 0, but correlation and dropout_slope refer to the "
                "covariate X1. Leave it out, or make it 1 or more."
            )

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The baseline covariates. A stated correlation or slope brings X1, even if it is 0."""
        implied = self.correlation is not None or self.dropout_slope is not None
        count = int(implied) if self.covariates is None else self.covariates
        return tuple(f"X{k}" for k in range(1, count + 1))

    @property
    def has_dropout(self) -> bool:
        return bool(np.any(self.dropout))

    def check(self, design: Any) -> None:
        honoured = (*design.kind.simulates, "block_size")
        for key in self.tables().get(self.table, {}):
            if key not in honoured:
                raise InputError(
                    f"simulation.{key} cannot be simulated for {design.kind.name}. Leave it out: "
                    f"such a design takes only {listing(honoured)}."
                )
        if clash := [name for name in self.covariate_names if name in design.variables]:
            raise InputError(
                f"The design has a variable {clash[0]}, which is the name of a simulated "
                "covariate. Rename the variable."
            )
        for key in ("dropout", "dropout_slope"):
            self.by_path(key, design)
        self.blocks(design)

    def by_path(self, key: str, design: Any) -> list[float]:
        """Return each path's value of a setting that may differ by first treatment."""
        if not isinstance(values := getattr(self, key) or 0.0, tuple):
            return [values] * len(design.paths)
        first = design.treatments[0]
        arms = [dict(path.history).get(first) for path in design.paths]
        if None in arms:
            raise InputError(f"Some paths have no {first}, so simulation.{key} must be one number.")
        if len(values) != len(options := list(dict.fromkeys(arms))):
            raise InputError(
                f"simulation.{key} has {len(values)} values. Give one number, or one for each "
                f"option of {first}: {listing(options)}."
            )
        return [values[options.index(arm)] for arm in arms]

    def blocks(self, design: Any) -> dict[Any, list[int]]:
        """Return, for each randomisation, the options that one block holds, by their numbers."""
        if not (sizes := self.block_size):
            return {}
        if not isinstance(sizes, tuple):
            sizes = (sizes,) * len(design.treatments)
        if len(sizes) != len(design.treatments):
            raise InputError(
                f"simulation.block_size has {len(sizes)} values. Give one number, or one for each "
                f"of {listing(design.treatments)}."
            )
        return {
            history: _block(size, node.variable, node.probabilities)
            for stage, size in enumerate(sizes)
            for history, node in design.randomisations(stage).items()
        }


def _or_list(rule: Callable[..., Any]) -> Callable[..., Any]:
    def check(value: Any, name: str) -> Any:
        if isinstance(value, list | tuple) and value:
            return tuple(rule(x, name) for x in value)
        return rule(value, name)

    return check


def _block(size: int, variable: str, probabilities: tuple[float, ...]) -> list[int]:
    def fits(size: int) -> bool:
        counts = [(round(p * size), p) for p in probabilities]
        return all(count > 0 and abs(count / size - p) < 1e-5 for count, p in counts)

    if not fits(size):
        least = next(filter(fits, range(2, MAX_BLOCK + 1)), None)
        raise InputError(
            f"simulation.block_size is {size} for {variable}, which cannot be split in the shares "
            f"{listing(f'{p:.6g}' for p in probabilities)}. "
            + (f"Use a multiple of {least}." if least else "Use simpler shares, such as 0.25.")
        )
    return [option for option, p in enumerate(probabilities) for _ in range(round(p * size))]
