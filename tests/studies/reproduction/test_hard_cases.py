"""A quick version of the table of error rates, on other seeds."""

from dataclasses import replace

import pandas as pd
import pytest

from studies.reproduction import error_rates
from studies.reproduction.simulator import Simulator


def measured(start, reps, *estimators):
    """Run one case where lower is better, which is the harder way for a long upper tail."""
    study = next(x[-1] for x in error_rates.cases(reps) if x[0].scenarios[0].name.startswith(start))
    chosen = {name: study.estimators[name] for name in estimators}
    study = replace(study, seed=1, estimators=chosen, tests=["global"])
    return error_rates.measure(Simulator(jobs=1), [[study]]).set_index("estimator")


@pytest.mark.parametrize("case", ["Risk 0.1, allocation", "Counts with 60% zeros, allocation"])
def test_the_default_holds_its_rates_where_the_sandwich_does_not(case):
    rates = measured(case, 1000, "IPW", "AIPW", "sandwich")
    default, sandwich = rates.loc[["IPW", "AIPW"]], rates.loc["sandwich"]
    assert (default[["kept", "covered"]] >= 0.93).all(axis=None)
    assert (default["global_test"] <= 0.08).all()
    assert max(sandwich["kept"], sandwich["covered"]) < 0.88 and sandwich["global_test"] > 0.12


@pytest.mark.parametrize("case", ["Counts with 60% zeros, whose", "Normal, with an interaction"])
def test_where_no_rule_helps_the_losses_carry_a_notice(case):
    rates = measured(case, 500, "IPW").loc["IPW"]
    assert rates["kept"] < 0.9 < rates["lost_with_notice"]


@pytest.mark.parametrize(
    "case", ["Clusters of", "Four visits", "Restricted mean", "Counts with the"]
)
def test_each_kind_of_outcome_keeps_the_best(case):
    rates = measured(case, 600, "default")
    assert rates["kept"].between(0.925, 0.985).all()


def test_weights_for_censoring_remove_a_bias():
    rates = measured("Survival, with censoring that", 300, "weighted", "unweighted")
    assert rates.loc["weighted", "bias"] < 0.2 < 0.4 < rates.loc["unweighted", "bias"]


def test_the_table_pairs_the_estimators_and_marks_the_misses():
    rates = pd.DataFrame({"estimator": ["IPW", "AIPW", "sandwich"], "kept": [0.95, 0.9, 0.8]})
    rates = rates.assign(
        case="Rare", n=50, reps=100, analysed=[100, 97, 100], covered=0.93, bias=0.02
    )
    text = error_rates.markdown(rates.assign(global_test=0.05, lost_with_notice=float("nan")))
    assert text.endswith(
        "| Rare | 50 | 2 / 2 | 95.0 / **90.0** | 93.0 / 93.0 | 5.0 / 5.0 | – | 0 / 3 | 80.0 |"
    )
