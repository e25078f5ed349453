"""Power at the recommended size, for every aim on designs that differ in all that might matter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from smartsim.design.file import load_design
from smartsim.design.moments import regime_moments
from smartsim.errors import collect_notices
from smartsim.options.common import AIM
from smartsim.tree.design import Design
from studies.planning.plan import Plan, plan
from studies.reproduction.simulator import Simulator

Entries = dict[str, Any]


def _normal(effect: float, responder: bool) -> Entries:
    return {"mean": effect + 0.5 * responder, "sd": 1.0}


def _unequal(effect: float, responder: bool) -> Entries:
    return {"mean": effect + responder, "sd": 0.6 if responder else 1.3}


def _risk(usual: float) -> Callable[[float, bool], Entries]:
    def level(effect: float, responder: bool) -> Entries:
        log_odds = special.logit(usual) + 1.8 * effect + responder / 2
        return {"success": float(special.expit(log_odds))}

    return level


def _median(effect: float, responder: bool) -> Entries:
    return {"median": float(8 * np.exp(1.6 * effect + 0.6 * responder))}


@dataclass(frozen=True)
class Case:
    """A two-stage design. Its first arm is better by ``effect``, and a last option by 1.3 times it.

    ``options`` counts those for the non-responders of each arm, and ``everyone`` gives responders
    two as well. ``first`` and ``second`` are the probabilities of the first option at each stage.
    """

    effect: float
    outcome: Callable[[float, bool], Entries] = _normal
    rates: tuple[float, ...] = (0.4, 0.4)
    options: tuple[int, ...] = (2, 2)
    everyone: bool = False
    first: float | None = None
    second: float | None = None
    tables: Entries = field(default_factory=dict)
    time_to_decision: float | None = None

    def design(self) -> Design:
        arms = {}
        for arm, (rate, options) in enumerate(zip(self.rates, self.options, strict=True)):
            lead = self.effect * (arm == 0)
            yes = self._then(lead, 1 + self.everyone, responder=True) | {"probability": rate}
            level: Entries = {"R": {"yes": yes, "no": self._then(lead, options, responder=False)}}
            if self.time_to_decision:
                level |= self.outcome(lead, True) | {"time_to_decision": self.time_to_decision}
            arms["abc"[arm]] = level
        arms["a"] |= {"probability": self.first} if self.first else {}
        return load_design({"format": 2, "treatments": ["A1", "A2"], "A1": arms, **self.tables})

    def _then(self, lead: float, options: int, *, responder: bool) -> Entries:
        if options == 1:
            return self.outcome(lead, responder)
        gains = 1.3 * self.effect * np.eye(options)[-1]
        levels = {"xyz"[k]: self.outcome(lead + x, responder) for k, x in enumerate(gains.tolist())}
        levels["x"] |= {"probability": self.second} if self.second else {}
        return {"A2": levels}


_VISITS = {"times": [0, 1, 2], "randomized_at": [0, 1], "correlation": 0.5}
_SURVIVAL = {"horizon": 24, "accrual": 24, "follow_up": 12, "loss": 0.005}
CASES = {
    "Prototypical": Case(0.4),
    "Risk 0.3": Case(0.4, _risk(0.3)),
    "Large effects": Case(0.6, rates=(0.3, 0.5)),
    "Everyone re-randomised": Case(0.35, everyone=True),
    "One arm re-randomised": Case(0.45, options=(2, 1)),
    "Three arms": Case(0.45, rates=(0.5, 0.4, 0.3), options=(2, 2, 2)),
    "Three options": Case(0.45, options=(3, 3)),
    "Response of 80%": Case(0.6, rates=(0.8, 0.8)),
    "Allocation 1:2 twice, unequal SDs": Case(0.5, _unequal, first=1 / 3, second=1 / 3),
    "Lognormal": Case(0.4, tables={"simulation": {"distribution": "lognormal", "skewness": 2}}),
    "Risk 0.08": Case(0.45, _risk(0.08)),
    "Risk 0.15, allocation 2:1": Case(0.4, _risk(0.15), first=2 / 3),
    "Risk 0.5, everyone re-randomised": Case(0.3, _risk(0.5), everyone=True),
    "Clusters of 20": Case(0.3, tables={"clusters": {"size": 20, "icc": 0.05, "size_cv": 0.4}}),
    "Clusters of 8, risk 0.3, one arm": Case(
        0.3, _risk(0.3), options=(2, 1), tables={"clusters": {"size": 8, "icc": 0.1}}
    ),
    "Three visits": Case(0.35, tables={"visits": _VISITS}),
    "Three visits, risk 0.3, area, one arm": Case(
        0.45, _risk(0.3), options=(2, 1), tables={"visits": _VISITS | {"summary": "auc"}}
    ),
    "Restricted mean": Case(0.35, _median, tables={"survival": _SURVIVAL}, time_to_decision=3.0),
    "Survival at the horizon, one arm": Case(
        0.5,
        _median,
        options=(2, 1),
        tables={"survival": _SURVIVAL | {"summary": "survival"}},
        time_to_decision=3.0,
    ),
}


def plans(case: Case) -> Iterator[Plan]:
    """Yield a plan for each aim, on means or risks. The two regimes are the best and the worst."""
    design = case.design()
    theta = regime_moments(design).theta
    own: dict[str, Entries] = {
        "best-set": {"min_delta": 0.6 * np.ptp(theta)},
        "two-regimes": {"regimes": (1 + theta.argmax(), 1 + theta.argmin())},
    }
    for aim in AIM.choices:
        yield plan(design, aim=aim, scale=design.kind.scales[0], **own.get(aim, {}))


def chosen(reps: int) -> list[str]:
    """Return the cases to run. A rough run, of under 1,000 trials, has only the first."""
    return list(CASES)[: None if reps >= 1000 else 1]


def measure(simulator: Simulator, names: list[str], reps: int) -> pd.DataFrame:
    """Return a row for each case and aim: its sizes, and the simulated power at the recommended."""
    rows = []
    with collect_notices():
        for name in names:
            for planned in plans(CASES[name]):
                size = planned.size()
                n = size.n_recommended
                found = simulator.power(planned, n, reps)
                row: dict[str, Any] = {"design": name, "aim": planned.assumptions.aim}
                row |= {"n_bound": size.n_bound, "n_exact": size.n_exact, "n_recommended": n}
                row |= {"reps": reps, "power": found.simulated, "power_mcse": found.simulated_mcse}
                rows.append(row)
    return pd.DataFrame(rows)


def markdown(table: pd.DataFrame) -> str:
    """Write each design as a row, and each aim's size and power as a cell."""
    lines = [f"| Design | {' | '.join(AIM.choices)} |", "|---|" + "--:|" * len(AIM.choices)]
    for name, own in table.groupby("design", sort=False):
        cells = (f"{x['n_recommended']:,}: {x['power']:.1%}" for x in own.to_dict("records"))
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines)
