"""A trial of each kind of outcome, with the keywords that analyse it."""

from functools import cache
from pathlib import Path

import numpy as np

import smartsim

STORED = Path(__file__).parents[1] / "fixtures" / "further"
TREE = {"treatments": ["A1", "A2"], "tailoring": "R"}

_VISITS = {"times": [0, 1, 2], "randomized_at": [0, 1], "correlation": 0.5}
_CLUSTERS = {"clusters": {"size": 4, "icc": 0.1, "size_cv": 0.4}}
_ENDS = {
    "continuous": lambda x: {"mean": 3 + x, "sd": 1},
    "binary": lambda x: {"success": 0.3 + x / 4},
    "count": lambda x: {"mean": 3 + x, "sd": 2.5},
    "survival": lambda x: {"median": 10 + 5 * x},
}
KINDS = {
    "once": ("continuous", {}, {}),
    "odds": ("binary", {}, {"scale": "log-odds"}),
    "rate": ("count", {"family": "count"}, {"scale": "log", "exposure": "weeks"}),
    "change": ("continuous", {"visits": _VISITS | {"summary": "change"}}, {}),
    "clustered visits": ("binary", _CLUSTERS | {"visits": _VISITS}, {}),
    "clusters": ("continuous", _CLUSTERS, {}),
    "survival": ("survival", {"survival": {"horizon": 12}}, {}),
    "clustered survival": ("survival", _CLUSTERS | {"survival": {"horizon": 12}}, {}),
}


@cache
def _trial(kind, n):
    family, tables, options = KINDS[kind]
    end = _ENDS[family]

    def arm(x):
        timing = {**end(x), "time_to_decision": 2} if family == "survival" else {}
        later = {"A2": {"c": end(x), "d": end(x + 0.4)}}
        return {**timing, "R": {"yes": {"probability": 0.4, **end(x + 0.5)}, "no": later}}

    tree = {"format": 3, "treatments": ["A1", "A2"], "A1": {"a": arm(0.3), "b": arm(0)}}
    design = smartsim.load_design(tree | tables)
    data, rng = smartsim.simulate(design, n, seed=1), np.random.default_rng(2)
    data["sex"], data["weeks"] = rng.choice(["F", "M"], len(data)), rng.uniform(1, 3, len(data))
    return data, {"outcome": "Y", "design": design, **design.kind.reading(design), **options}


def trial(kind, n=200):
    data, options = _trial(kind, n)
    return data.copy(), dict(options)
