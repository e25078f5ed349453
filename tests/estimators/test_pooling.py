"""Imputed copies, against mice's stored answers and against Rubin's rules by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smartsim
from estimators import inference
from estimators.pooling import pooled_contrasts
from smartsim import analyze
from smartsim.errors import Caution
from tests.estimators.kinds import KINDS, STORED, TREE, trial

pytestmark = pytest.mark.filterwarnings("ignore::smartsim.errors.Notice")

MICE = {"outcome": "y", "imputation": ".imp", "variance": "sandwich", **TREE}


def test_pooled_results_match_mice():
    wanted = pd.read_csv(STORED / "pooled.csv")
    found = analyze(STORED / "imputed.csv", **MICE, aim="two-regimes", regimes=[1, 4])
    ours = pd.concat([found.to_frame(), found.primary.to_frame()])[
        ["estimate", "se", "df", "lower"]
    ]
    np.testing.assert_allclose(ours, wanted[["estimate", "std.error", "df", "lower"]][:5], 1e-6)
    assert found.primary.p_value == pytest.approx(wanted["p.value"][4], 1e-6)
    each = [replace(inference.regimes(x), df=np.full((1, 4), 25.0)) for x in found.fit.copies]
    np.testing.assert_allclose(pooled_contrasts(each).df[0], wanted["df"][5:], 1e-6)


def copies_of(kind):
    """Three copies that differ in a fifth of their last outcomes, and in some people's sex."""
    data, options = trial(kind, 50 if "cluster" in kind else 150)
    last, rng = np.ravel(options["outcome"])[-1], np.random.default_rng(0)
    copies = []
    for k in range(3):
        copy = data.assign(m=k + 1)
        for name in last, "sex":
            copy.loc[::5, name] = rng.permutation(copy.loc[::5, name])
        if "event" in options:  # A time cannot move before a randomisation that it reached.
            copy[last] = data[last] + np.where(data.index % 5, 0, rng.random(len(data)))
        copies.append(copy)
    return copies, options | {"aim": "first-stage", "subgroup": "sex"}


@pytest.mark.parametrize("kind", KINDS)
def test_every_table_is_pooled(kind):
    copies, options = copies_of(kind)
    pooled = analyze(pd.concat(copies, ignore_index=True), **options, imputation="m")
    each = [analyze(copy, **options) for copy in copies]

    def tables(x):
        parts = [x.to_frame(), x.stage_effects(), x.pairs(), x.primary.to_frame()]
        parts += [x.subgroups[0].regimes, x.subgroups[0].comparisons]
        if x.over_time is not None:
            parts.append(x.over_time.groupby("regime").tail(1))
        return pd.concat(parts)

    ours, theirs = tables(pooled), list(map(tables, each))
    estimates, errors = (np.array([x[key] for x in theirs]) for key in ("estimate", "se"))
    total = np.mean(errors**2, axis=0) + 4 / 3 * estimates.var(axis=0, ddof=1)
    np.testing.assert_allclose(ours["estimate"], estimates.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(ours["se"], np.sqrt(total), 1e-9)
    assert (pooled.n, pooled.imputations) == (each[0].n, 3)
    assert pooled.global_test().denominator_df < max(x.global_test().denominator_df for x in each)
    assert "nan" not in repr(pooled)


def test_the_set_of_best_allows_for_the_spread_between_copies():
    data, options = trial("once", 2000)
    moved = [data.assign(m=k, Y=data.Y + (k - 2) * (data.A1 == "b") / 4) for k in (1, 2, 3)]
    pooled = analyze(pd.concat(moved, ignore_index=True), **options, imputation="m")
    alone = analyze(data, **options)
    assert pooled.theta == pytest.approx(alone.theta)
    assert list(alone.best_set.in_best_set) == [False, True, False, False]
    assert list(pooled.best_set.in_best_set) == [False, True, False, True]
    assert smartsim.retrospective_power(pooled, min_delta=0.2).bootstrap is None
    with pytest.raises(smartsim.InputError, match="imputed"):
        smartsim.size_from_pilot(pooled, [0, 1, 1, 1], 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d[d[".imp"] < 2], "at least 2"),
        (lambda d: d.drop(index=700), "mlong"),
        (lambda d: d[d[".imp"] > 0].drop(index=700), "159 people"),
        (lambda d: d.assign(**{".imp": d[".imp"] / 2}), "must number"),
        (lambda d: pd.concat([d[:640], d[640:][::-1]]), "never imputed"),
        (lambda d: d.assign(y=d.y.mask(d.index == 700)), "missing values"),
        (lambda d: d.assign(y=d.y.mask(d[".imp"] == 3, 1)), "copy 3: The outcome is constant"),
        (lambda d: d.assign(A2=d.A2.mask((d[".imp"] == 3) & (d.A2 == "c"), "e")), "paths"),
    ],
)
def test_copies_that_cannot_be_pooled_are_refused(change, cause):
    with pytest.raises(smartsim.InputError, match=cause):
        analyze(change(pd.read_csv(STORED / "imputed.csv")), **MICE)


def test_stacked_copies_are_not_taken_for_more_people_in_silence():
    data = pd.read_csv(STORED / "imputed.csv").dropna(subset="y").drop(columns="id")
    notices = analyze(data, "y", **TREE).notices
    assert any(isinstance(x, Caution) and 'imputation=".imp"' in x for x in notices)


def test_gaps_that_only_a_later_copy_has_are_told():
    data, options = trial("once")
    second = data.assign(copy=2, Y=data["Y"].mask(data.index < 30))
    stacked = pd.concat([data.assign(copy=1), second], ignore_index=True)
    found = analyze(stacked, **options, imputation="copy", dropout="complete-cases")
    assert any("from 0 to 30 incomplete" in notice for notice in found.notices)
