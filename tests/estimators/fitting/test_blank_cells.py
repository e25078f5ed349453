"""One blank cell must not take a covariate out of a model."""

import numpy as np
import pytest

import smartsim
from smartsim.errors import collect_notices


def trial(seed):
    """People leave before their response, by x, and a few more lack only the outcome 2·x + e."""
    data, rng = smartsim.simulate("prototypical", 3000, seed=seed), np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, len(data)))
    early, late = rng.logistic(size=len(x)) < x - 1, rng.random(len(x)) < 0.1
    data = data.assign(x=x, z=z, high=np.where(x > 0, "yes", "no"), Y=2 * x + noise)
    data.loc[early, ["R", "A2", "Y"]] = np.nan
    data.loc[late, "Y"] = np.nan
    return data


def analysed(data, **options):
    with collect_notices():
        return smartsim.analyze(data, "Y", design="prototypical", dropout="weight", **options)


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize(
    ("name", "who", "options"),
    [
        ("x", "R == 'no' and Y != Y", {"covariates": [["x"]]}),
        ("high", "R == 'no' and Y != Y", {"covariates": [["high"]]}),
        ("x", "R == 'yes' and Y == Y", {"covariates": [[], ["x"]]}),
        ("x", "R != R", {"covariates": [[], ["x", "z"]]}),
    ],
)
def test_the_models_of_dropout_keep_a_covariate_that_one_person_lacks(name, who, options, method):
    data = trial(1)
    data["z"] = data.z.mask(data.R.isna())
    whole = analysed(data, method=method, **options)
    data.loc[data.query(who).index[0], name] = np.nan
    found = analysed(data, method=method, **options)
    assert (np.abs(found.theta - whole.theta) < 0.2 * whole.se).all()
    assert [f"lack {name} are given" in x for x in found.notices].count(True) == 1
    assert not any("are given" in x for x in whole.notices)


def test_a_formulas_function_of_that_covariate_still_predicts_the_dropouts():
    data = trial(2)
    data["Y"] += data.x**2
    options = {"covariates": [[], ["x"]], "dropout_covariates": [[]]}
    options["working_models"] = ["A1", "A1 + x + I(x**2)"]
    whole = analysed(data, **options)
    data.loc[data.query("R == 'yes' and Y == Y").index[0], "x"] = np.nan
    assert (np.abs(analysed(data, **options).theta - 1) < 3 * whole.se).all()


def test_one_blank_does_not_stop_modelled_probabilities():
    data = trial(3).dropna(subset="Y")
    whole = analysed(data, covariates=[["x"]], probabilities="modelled")
    data.loc[data.index[0], "x"] = np.nan
    found = analysed(data, covariates=[["x"]], probabilities="modelled")
    assert (np.abs(found.theta - whole.theta) < 0.2 * whole.se).all()
