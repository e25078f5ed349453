"""Designs and batches of trials that several test files use."""

import numpy as np
from hypothesis import strategies as st

import smartsim
from estimators.reading.people import one_row_each
from estimators.reading.request import Request, as_list
from estimators.reading.trial import placed
from smartsim.design.file import design_table


class Batch:
    """Random numbers for several trials at once."""

    def __init__(self, trials, seed):
        self.trials, self.rng = trials, np.random.default_rng(seed)

    def standard_normal(self, size):
        return self.rng.standard_normal((self.trials, size))

    def random(self, size):
        return self.rng.random((self.trials, size))


def end(mean, sd=1.0, **more):
    return {"mean": mean, "sd": sd, **more}


def prototypical(responder, first, second, rates=(0.4, 0.5)):
    """Both arms have the same three path ends."""
    arms = {
        arm: {
            "R": {
                "yes": {"probability": rate, **responder},
                "no": {"A2": {"p": first, "q": second}},
            }
        }
        for arm, rate in zip("ab", rates, strict=True)
    }
    return smartsim.load_design({"treatments": ["A1", "A2"], "A1": arms})


def three_stage():
    """Unequal allocation, and responders who skip the second randomisation but meet the third."""

    def third(base):
        again = {"A3": {"u": end(base - 1, 2), "v": end(base + 0.5, 1.5)}}
        return {"R2": {"yes": end(base + 2, probability=0.4), "no": again}}

    second = {"A2": {"p": {"probability": 0.6, **third(0)}, "q": end(1, 2)}}
    first = {
        "a": {"probability": 0.7, "R1": {"yes": {"probability": 0.35, **third(2)}, "no": second}},
        "b": {"R1": {"yes": end(3, probability=0.5), "no": end(0.5, 2)}},
    }
    return smartsim.load_design({"treatments": ["A1", "A2", "A3"], "A1": first})


def random_cov(seed, regimes, rank):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(regimes, rank)) * rng.uniform(0.5, 2, (regimes, 1))
    return factor @ factor.T


def random_design(seed):
    """A tree of two or three stages, with any mix of arms, tailoring and early ends."""
    rng = np.random.default_rng(seed)
    used = set()

    def fork(stage, randomised):
        name = f"A{stage}" if randomised else f"R{stage}"
        used.add(name)
        shares = rng.dirichlet(np.full(rng.integers(2, 4 if stage == 1 and randomised else 3), 8))
        levels = {}
        for k, share in enumerate(shares):
            if stage < 3 and rng.random() < (0.9 if randomised else 0.7 / stage):
                below = fork(stage, False) if randomised else fork(stage + 1, True)
            else:
                below = end(round(rng.normal(), 2), round(rng.uniform(0.5, 2), 2))
            levels[f"level {k}"] = {"probability": float(share), **below}
        return {name: levels}

    tree = fork(1, True)
    return smartsim.load_design({"treatments": sorted(n for n in used if n[0] == "A"), **tree})


seeds = st.integers(0, 10**6)
designs = seeds.map(random_design)


def as_kind(design, kind, seed=0):
    """Give a plain design's tree the parts that some words name, with random settings."""
    rng, table = np.random.default_rng(seed), design_table(design)

    def restate(levels, randomised):
        for level in levels.values():
            below = [name for name, x in level.items() if isinstance(x, dict)]
            for name in below:
                restate(level[name], name in design.treatments)
            if "survival" in kind and (randomised or not below):
                level["median"] = 12 * 1.5 ** level.pop("mean", rng.normal())
                level |= {"time_to_decision": rng.uniform(1, 3)} if below else {}
            elif "binary" in kind and not below:
                level["success"] = 1 / (1 + np.exp(-level.pop("mean") / 2))
            elif "count" in kind and not below:
                level["mean"] = 3 * np.exp(level["mean"] / 4)
                level["sd"] = np.sqrt(level["mean"] * (1 + level["sd"] / 2))
            if "mean" not in level:
                level.pop("sd", None)

    restate(table[design.root.variable], design.root.randomised)
    stages = len(design.treatments)
    settings = {
        "clusters": {
            "size": rng.uniform(2, 30),
            "icc": rng.uniform(0, 0.4),
            "size_cv": rng.uniform(0.3, 1),
            "weight_by": ["people", "clusters"][seed % 2],
        },
        "visits": {
            "times": [0, 1, 2, 4, 7][seed % 2 :],
            "randomized_at": [0, 1, 3][:stages],
            "correlation": rng.uniform(0.2, 0.8),
            "structure": str(rng.choice(["exchangeable", "ar1"])),
            "summary": ["auc", "change", "end"][seed % 3],
        },
        "survival": {
            "horizon": 18,
            "summary": ["rmst", "survival"][seed % 2],
            "accrual": 12,
            "follow_up": 12,
            "loss": rng.uniform(0, 0.04),
        },
    }
    table |= {name: values for name, values in settings.items() if name in kind}
    return smartsim.load_design(table | ({"family": "count"} if "count" in kind else {}))


def read_trial(data, outcome, *, design=None, covariates=(), **options):
    """Read one row for each person, and place them in the design, with no analysis."""
    design = None if design is None else smartsim.load_design(design)
    if design:
        options |= {"design": design, "family": design.kind.family.name}
    request = Request.of(options, outcome=[outcome], covariates=[as_list(covariates)], tables={})
    people = one_row_each(request.open(data), request)
    column = people.data.column(outcome)
    return placed(people, request, column, column.outcome())[0]
