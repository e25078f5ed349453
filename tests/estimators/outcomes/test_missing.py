"""Missing covariates, members who leave their clusters, and dropout for every kind of outcome."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import smartsim
from estimators.outcomes import fit
from estimators.outcomes.clusters import records
from smartsim.design.file import design_table
from smartsim.errors import collect_notices
from studies.truth import own_estimator
from tests.builders import Batch, as_kind
from tests.estimators.outcomes.test_planned_moments import KINDS
from tests.hard_cases import clusters_with_dropout, rates, with_missing_covariate

X = [["X"]]


@pytest.mark.parametrize("formulas", [None, ["A1 + O11", "A1 + A2 + O11 + O21"]])
def test_a_gap_is_filled_with_the_mean_and_marked(formulas):
    data = smartsim.simulate("design1", 300, seed=0)
    data["O11"] = data.O11.where(data.id % 10 > 0)
    data["O21"] = data.O21.where((data.id % 7 > 0) & data.A2.notna())
    how = {"design": "design1", "covariates": [["O11"], ["O21"]], "working_models": formulas}
    with collect_notices() as notices:
        found = smartsim.analyze(data, "Y", **how)
    late = data.O21.isna() & data.A2.notna()
    assert any(f"O11 for 30, O21 for {late.sum()} of 300" in notice for notice in notices)

    by_hand = data.assign(M1=data.O11.isna() * 1, M2=(late * 1).where(data.A2.notna()))
    by_hand = by_hand.fillna({"O11": data.O11.mean()}).assign(
        O21=data.O21.mask(late, data.O21.mean())
    )
    how["covariates"] = [["O11", "M1"], ["O21", "M2"]]
    how["working_models"] = formulas and [f"{formulas[0]} + M1", f"{formulas[1]} + M1 + M2"]
    expected = smartsim.analyze(by_hand, "Y", **how)
    np.testing.assert_allclose(found.theta, expected.theta)
    np.testing.assert_allclose(found.cov, expected.cov)


def test_a_missing_category_is_one_more_level():
    data = smartsim.simulate("design1", 300, seed=0)
    site = pd.Series(np.where(data.O11 > 0, "north", "south")).where(data.id % 9 > 0)
    one, other = (
        smartsim.analyze(data.assign(site=x), "Y", design="design1", covariates=[["site"]])
        for x in (site, site.fillna("elsewhere"))
    )
    np.testing.assert_allclose(one.theta, other.theta)


@pytest.mark.parametrize("by_value", [False, True])
def test_filling_keeps_most_of_a_covariates_gain(by_value):
    whole, gappy = with_missing_covariate((1000, 200), np.random.default_rng(0), by_value)
    plain, full = rates(whole, 0, probabilities="observed"), rates(whole, 0, covariates=X)
    found = rates(gappy, 0, covariates=X)
    assert (plain["sd"] ** 2 - found["sd"] ** 2) > 0.75 * (plain["sd"] ** 2 - full["sd"] ** 2)
    assert found["bias"] < 0.1 and 0.93 < found["covered"] < 0.97


def test_members_dropout_matches_a_plain_twin():
    trials, _ = clusters_with_dropout((1, 30), np.random.default_rng(0))
    data = trials.to_frame()
    seen = data.dropna(subset="Y")
    means = seen.groupby("cluster")[["X", "Y"]].mean()
    x, y = (data[name] - data.cluster.map(means[name]) for name in "XY")
    slopes = (x * y).groupby(data.A1).sum() / (x[seen.index] ** 2).groupby(data.A1).sum()
    predicted = data.cluster.map(means.Y) + data.A1.map(slopes) * x
    odds = np.exp(
        smf.logit("left ~ A1 * X", data.assign(left=data.Y.isna() * 1)).fit(disp=0).fittedvalues
    )
    completed = (data.Y + odds * (data.Y - predicted)).fillna(predicted)
    found = records(trials, smartsim.Estimator(covariates=X, dropout="weight"))
    np.testing.assert_allclose(found.outcome[0], completed.groupby(data.cluster).mean())
    np.testing.assert_allclose(found.covariates["X"][0], data.groupby("cluster").X.mean())


def test_members_own_covariates_remove_the_bias_of_their_dropout():
    trials, truth = clusters_with_dropout((400, 40), np.random.default_rng(0))
    found = rates(trials, truth, covariates=X, dropout="weight")
    assert found["bias"] < 0.2 < 0.7 < rates(trials, truth, dropout="weight")["bias"]
    assert found["covered"] > 0.92


def test_members_categories_enter_as_their_shares():
    trials, _ = clusters_with_dropout((1, 40), np.random.default_rng(0))
    data = trials.to_frame().assign(band=lambda x: pd.cut(x.X, [-9, -1, 1, 9], labels=[*"lmh"]))
    data = data.astype({"band": str}).assign(
        m=lambda x: (x.band == "m") * 1, h=lambda x: (x.band == "h") * 1
    )
    how = {"treatments": ["A1", "A2"], "tailoring": "R", "cluster": "cluster", "dropout": "weight"}
    one, other = (
        smartsim.analyze(data, "Y", covariates=[x], **how) for x in (["band"], ["m", "h"])
    )
    np.testing.assert_allclose(one.theta, other.theta)


def test_the_dropout_model_may_have_its_own_covariates():
    settings = {"correlation": 0.6, "dropout": 0.4, "dropout_slope": 1.0, "covariates": 2}
    scenario = smartsim.load_scenario(
        design_table(smartsim.load_design("prototypical")) | {"simulation": settings}
    )
    trials = scenario.generate(40_000, np.random.default_rng(0))

    def error(**lists):
        found = fit(trials, smartsim.Estimator(dropout="weight", **lists))
        return np.abs((found.theta[0] - scenario.theta) / np.sqrt(found.vcov[0].diagonal())).max()

    right, wrong = [["X1"]], [["X2"]]
    assert error(dropout_covariates=right) < 3 < 8 < error(dropout_covariates=wrong)
    assert error(covariates=wrong, dropout_covariates=right) < 3
    assert error(covariates=right, dropout_covariates=wrong) < 3
    assert error(covariates=right, dropout_covariates=wrong, method="ipw") > 8


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_simulates_a_covariate_and_dropout_and_allows_for_them(kind):
    design = as_kind(smartsim.load_design("design1"), kind, 2)
    settings = {"correlation": 0.35, "dropout": [0.5, 0.1], "dropout_slope": 1.5}
    settings |= {} if "survival" in kind else {"dropout_timing": "throughout"}
    scenario = smartsim.load_scenario(design_table(design) | {"simulation": settings})
    trials = scenario.generate(int(60_000 / design.kind.grouping.mean_size), Batch(1, 0))

    def errors(**options):
        found = fit(trials, own_estimator(scenario, **options))
        return found.theta[0] - scenario.theta, np.sqrt(found.vcov[0].diagonal())

    error, se = errors()
    assert np.abs(error / se).max() < 3.5
    naive, _ = errors(
        covariates=[], method="ipw", dropout="complete-cases", censoring="independent"
    )
    assert (np.abs(naive - error) / se).max() > 2


@pytest.mark.parametrize(
    "kind", ["continuous once people", "survival people", "count visits clusters"]
)
def test_blocks_balance_each_stratum(kind):
    design = as_kind(smartsim.load_design("design1"), kind, 0)
    settings = {"correlation": 0.3, "strata": 3, "block_size": 4}
    data = smartsim.simulate(design_table(design) | {"simulation": settings}, 300, seed=0)
    units = data.groupby(data.get("cluster", data.id)).agg(
        {"stratum": "first", "A1": "first", "X1": "mean"}
    )
    counts = pd.crosstab(units.stratum, units.A1)
    assert counts.shape == (3, 2) and counts.diff(axis=1).abs().max().max() <= 2
    assert units.groupby("stratum").X1.mean().is_monotonic_increasing


def test_a_path_is_censored_at_its_own_rate_from_its_decision():
    change = {"simulation.censoring": [0, 0, 0.2, 0, 0, 0], "survival.loss": 0}
    data = smartsim.simulate(smartsim.change_design("survival", change), 40_000, seed=0)
    data = data.assign(lost=(data.event == 0) & (data.time < 18), after=(data.time.clip(3, 18) - 3))
    own = (data.A1 == "intensive") & (data.R == "no")
    assert data.lost[own].sum() / data.after[own].sum() == pytest.approx(0.2, rel=0.05)
    assert not data.lost[~own].any()


def members(rng, clusters=600, size=20):
    """Return a clustered trial's people, with a covariate X and no outcome yet."""
    data = smartsim.simulate("prototypical", clusters, seed=0).drop(columns="Y")
    data = data.rename(columns={"id": "site"}).loc[data.index.repeat(size)].reset_index(drop=True)
    return data.assign(X=rng.normal(size=len(data)))


IN_SITES = {"treatments": ["A1", "A2"], "tailoring": "R", "cluster": "site", "dropout": "weight"}


def test_members_who_left_before_a_later_covariate_stay_like_their_cluster():
    rng = np.random.default_rng(0)
    data = members(rng)
    data["Z"] = data.X + 2 * (data.A1 == "therapy")
    data["Y"] = data.Z + rng.normal(size=len(data))
    data.loc[rng.random(len(data)) < 0.3, ["Y", "Z"]] = np.nan
    found = smartsim.analyze(data, "Y", covariates=[[], ["Z"]], **IN_SITES)
    assert np.abs((found.theta - [0, 0, 2, 2]) / found.se).max() < 3.5


@pytest.mark.parametrize("outcome", ["binary", "count", "time"])
def test_members_dropout_is_allowed_for_where_the_outcome_is_not_linear(outcome):
    rng = np.random.default_rng(0)
    data, how = members(rng), IN_SITES | {"covariates": X}
    data["Y"] = {
        "binary": rng.random(len(data)) < special.expit(1.5 * data.X - 2.5),
        "count": rng.poisson(np.exp(0.8 * data.X)),
        "time": rng.exponential(12 * np.exp(data.X)),
    }[outcome] * 1.0
    if outcome == "time":
        data, how = data.assign(event=1), how | {"event": "event", "horizon": 24}
    whole = smartsim.analyze(data, "Y", **how)
    data["Y"] = data.Y.mask(rng.random(len(data)) < special.expit(data.X - 0.7))
    found = smartsim.analyze(data, "Y", **how)
    assert abs(np.mean((found.theta - whole.theta) / found.se)) < 1


def test_one_completers_gap_does_not_fill_what_the_dropouts_lack():
    data = smartsim.simulate("design1", 600, seed=0)
    data.loc[data.id % 4 == 0, ["O21", "Y"]] = np.nan
    how = {"design": "design1", "covariates": [["O11"], ["O21"]], "dropout": "weight"}
    before = smartsim.analyze(data, "Y", **how)
    data.loc[data.dropna().index[0], "O21"] = np.nan
    np.testing.assert_allclose(smartsim.analyze(data, "Y", **how).theta, before.theta, atol=0.03)


def test_a_formula_gains_only_the_markers_of_the_covariates_that_it_names():
    data = smartsim.simulate("design1", 300, seed=0).rename(columns={"O11": "dep0", "O21": "dep"})
    data["dep"] = data.dep.where(data.id % 9 > 0)
    found, renamed = (
        smartsim.analyze(
            data.rename(columns={"dep": name}),
            "Y",
            design="design1",
            covariates=[["dep0"], [name]],
            working_models=["A1 + dep0", f"A1 + A2 + {name}"],
        )
        for name in ("dep", "z")
    )
    np.testing.assert_allclose(found.theta, renamed.theta)
