"""The reproduction: its numbers, its verdicts, its folder, and the committed results."""

import json
import re
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from shared_files import reference

import smartsim
from studies import reproduction
from studies.cli import main
from studies.reproduction import conjecture, folder, formulas, page, quadrature, simulations
from studies.reproduction.claims import judge
from studies.reproduction.simulator import Simulator

RESULTS = Path(__file__).parents[3] / "results"
SMALL = {"reps": 200, "check_reps": 100, "grid": 4, "matrices": 2}
seeds = st.integers(0, 10**6)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    calls = []
    out = tmp_path_factory.mktemp("results")
    result = reproduction.reproduce(out, jobs=1, progress=lambda *x: calls.append(x), **SMALL)
    done = [count for count, _ in calls]
    assert done == sorted(done) and calls[-1][0] == calls[-1][1]
    # Each further analysis is a step, and only a random plan that is measured again adds trials.
    further = len(result.evidence.further_rates.groupby(["case", "n"]))
    assert np.diff(done)[-further:].tolist() == [SMALL["check_reps"]] * further
    again = result.evidence.random_plans.query("reps > 100")["reps"].sum()
    assert calls[-1][1] == calls[0][1] + again
    return result


def verdict(claims, topic, words):
    (found,) = (c.verdict for c in claims if c.topic == topic and words in c.paper)
    return found


def equicorrelated_bound(regimes, critical, shift):
    """With an exchangeable Σ the comparisons have correlation 1/2, which leaves one integral."""

    def inner(z):
        return stats.norm.pdf(z) * special.ndtr(2**0.5 * (shift - critical) + z) ** (regimes - 1)

    return integrate.quad(inner, -10, 10, epsabs=1e-12)[0]


@given(seeds)
def test_quadrature_gives_the_closed_form_at_zero(seed):
    cov = formulas.random_cov(3, np.random.default_rng(seed))
    r = cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    inside = 1 / 8 + np.arcsin(r[np.triu_indices(3, 1)]).sum() / (4 * np.pi)
    assert quadrature.beyond(np.zeros(3), r) == pytest.approx(1 - inside, abs=1e-8)


@given(seeds)
def test_quadrature_matches_a_one_factor_integral(seed):
    rng = np.random.default_rng(seed)
    loading, limits = rng.uniform(-0.99, 0.99, 3), rng.uniform(-1, 4, 3)
    r = np.outer(loading, loading) + np.diag(1 - loading**2)

    def inner(z):
        given_z = special.ndtr((limits - loading * z) / np.sqrt(1 - loading**2))
        return np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * given_z.prod()

    inside = integrate.quad(inner, -9, 9, epsabs=1e-11, epsrel=1e-11, limit=200)[0]
    assert quadrature.beyond(limits, r) == pytest.approx(1 - inside, abs=1e-9)


@pytest.mark.parametrize("regimes", [3, 4])
def test_quadrature_gives_the_reference_critical_values(regimes):
    found = quadrature.comparisons(np.eye(regimes))
    critical = reference("identity_critical_value_by_regime_count")[str(regimes)]
    assert found.critical == pytest.approx(critical, abs=2e-6)
    bound = equicorrelated_bound(regimes, found.critical[0], 2.5)
    assert found.miss(0.25, 200) == pytest.approx(1 - bound, abs=1e-9)


def test_the_counterexamples_hold_by_owens_t():
    def miss(limit, r):
        return special.ndtr(-limit) + 2 * special.owens_t(limit, np.sqrt((1 - r) / (1 + r)))

    table = conjecture.counterexamples()
    assert table["falls_in_limit"].all()
    rows = table.query("example == 'correlation'")
    for when, rho in (("before", 0), ("after", 0.5)):
        critical = rows[f"critical_value_{when}"].iloc[0]
        assert miss(critical, np.sqrt(1 - rho) / 2) == pytest.approx(0.05, abs=1e-11)
        expected = miss(0.25 * np.sqrt(rows["n"].to_numpy() / 2) - critical, (1 + rho) / 2)
        assert rows[f"miss_{when}"].to_numpy() == pytest.approx(expected, rel=1e-7)
    ratio = (rows["miss_after"] / rows["miss_before"]).to_numpy()
    assert ratio[0] < 1 and ratio[-1] > 1.05

    before, after = conjecture.EXAMPLES["variance"]
    assert after == pytest.approx(before * np.outer([0.5, 1, 1], [0.5, 1, 1]))
    rows = table.query("example == 'variance' and n <= 400")
    assert (rows["bound_after"] < rows["bound_before"] - 0.01).all()
    assert rows["bound_after"].to_numpy() == pytest.approx(1 - rows["miss_after"], abs=0.002)


def test_the_limit_is_what_happens_far_out():
    """At this n the chance of a miss is far below 1e-300, and its log is that of the tails' sum."""

    def log_miss(x):
        return special.logsumexp(special.log_ndtr(x.critical - 1e4 / x.sd))

    outcomes = set()
    for matrix in range(1, 9):
        cov = conjecture.search_cov(4, matrix)
        old = quadrature.comparisons(cov)
        for *_, changed in conjecture._changes(cov):
            assert np.linalg.eigvalsh(changed)[0] > 0
            new = quadrature.comparisons(changed)
            outcomes.add(falls := conjecture.falls_in_limit(old, new))
            assert falls == (log_miss(new) > log_miss(old) + 1e-6)
    assert outcomes == {True, False}


def test_the_contours_are_the_papers_matrices(small):
    for row in small.evidence.sensitivity_exchangeable.itertuples():
        shift = 0.25 * np.sqrt(200 / (2 * row.variance * (1 - row.rho)))
        assert row.bound == pytest.approx(equicorrelated_bound(4, 2.062084, shift), abs=0.002)
    for row in small.evidence.sensitivity_3d[::5].itertuples():
        cov = np.diag([1, 1, 1, row.variance])
        cov[0, 1] = cov[1, 0] = row.rho1
        cov[2, 3] = cov[3, 2] = row.rho2 * row.variance**0.5
        assert 1 - row.bound == pytest.approx(quadrature.comparisons(cov).miss(0.25, 200), abs=2e-3)
    for row in small.evidence.sensitivity_best[::3].itertuples():
        cov = np.eye(4)
        cov[3, 1:3] = cov[1:3, 3] = row.rho1, row.rho2
        assert np.linalg.eigvalsh(cov)[0] > 0
        assert 1 - row.bound == pytest.approx(quadrature.comparisons(cov).miss(0.25, 200), abs=2e-3)


def test_uniform_effects_match_direct_calls(small):
    for row in small.evidence.uniform_effect[::6].itertuples():
        expected = equicorrelated_bound(4, 2.062084, 10 * row.effect)
        assert row.identity_bound == pytest.approx(expected, abs=0.002)
    row = small.evidence.extend_uniform.iloc[20]
    direct = smartsim.power(smartsim.extend_summary("ipw").cov, [0] + [2] * 7, 2, 250)
    assert (row.ipw_bound, row.ipw_exact) == pytest.approx((direct.bound, direct.exact), abs=0.002)


@pytest.mark.parametrize("method", formulas.METHODS)
def test_extend_matches_the_reference(small, method):
    expected, evidence = reference(f"extend_{method}"), small.evidence
    row = evidence.extend_power.set_index("method").loc[method]
    step = evidence.extend_min_delta.query("min_delta >= 2").iloc[0]
    for kind in ("bound", "exact"):
        assert [row[kind], step[f"{method}_{kind}"]] == pytest.approx(
            [expected[kind]] * 2, abs=2e-3
        )
        assert row[f"n_{kind}"] == pytest.approx(expected[f"n_{kind}"], rel=0.005)
    excluded = evidence.extend_regimes.query("method == @method and not in_best_set")
    assert excluded["regime"].tolist() == expected["excluded"]


def test_the_papers_designs_match_the_reference(small):
    sizes = small.evidence.paper_cases.set_index("case")
    for name, rows in small.evidence.power_by_n.groupby("scenario"):
        assert sizes["n_bound"][name] == pytest.approx(reference(name)["n_bound"], rel=0.01)
        large = rows[rows["n"] >= 300]
        assert large["empirical"].mean() == pytest.approx(large["exact"].mean(), abs=0.05)
    assert sizes["n_identity"]["design1"] == 72


def test_wrong_models_cost_precision_and_add_no_bias(small):
    fits = small.evidence.estimators
    assert (fits["bias"].abs() < 4 * fits["bias_mcse"]).all()
    for name, rows in fits.groupby("scenario"):
        se = {key: x["estimated_se"].to_numpy() for key, x in rows.groupby("estimator")}
        for key, cov in (("IPW", "cov_ipw"), ("AIPW, both right", "cov_aipw")):
            assert se[key] == pytest.approx(np.sqrt(np.diag(reference(name)[cov]) / 400), rel=0.05)
        assert (se["AIPW, both wrong"] > 1.05 * se["AIPW, both right"]).all()


def test_verdicts_follow_the_numbers(small):
    assert verdict(small.claims, "Design 2", "θ is") == "agrees"
    assert verdict(small.claims, "Design 2 as printed", "θ is") == "differs"
    assert verdict(small.claims, "Design 2", "about 500") == "differs"
    assert verdict(small.claims, "EXTEND", "is 27%") == "agrees"
    evidence = small.evidence
    changed = judge(
        replace(
            evidence,
            paper_cases=evidence.paper_cases.assign(n_bound=490),
            extend_power=evidence.extend_power.assign(bound=0.46),
            sensitivity_best=evidence.sensitivity_best.eval("bound = 1 - bound"),
        )
    )
    assert verdict(changed, "Design 2", "about 500") == "agrees"
    assert verdict(changed, "EXTEND", "is 27%") == "differs"
    assert verdict(changed, "Sensitivity", "looks monotone") == "differs"


def test_the_page_names_corrected_rates_out_of_range(small):
    tied = small.evidence.tied_regimes.assign(lowest=0.95, highest=0.96)
    assert "every rate is within" in page.readme(replace(small.evidence, tied_regimes=tied), [])
    tied.loc[[0, 1], "lowest"] = 0.93  # The sandwich's, and the corrected.
    text = page.readme(replace(small.evidence, tied_regimes=tied), [])
    assert re.findall(".* too .*", text) == [
        "- `design1`, n = 50, AIPW: the lowest rate is 93.00%, which is too low."
    ]


def test_the_sandwich_delivers_the_promised_power():
    table = simulations.planned_power(Simulator(jobs=1), 10_000, ("sandwich",))
    assert len(table) == 5 and table["promised"].between(0.7995, 0.805).all()
    assert table["sandwich"].to_numpy() == pytest.approx(table["promised"], abs=0.03)
    committed = pd.read_csv(RESULTS / "planned_power.csv")
    assert committed["sandwich"].to_numpy() == pytest.approx(table["sandwich"], abs=0.002)


def test_the_committed_results_are_whole_small_and_current(small):
    assert folder.claim_folder(RESULTS, reproduction.FILES, overwrite=False)
    links = set(re.findall(r"\]\(([^#)]+)\)", (RESULTS / "README.md").read_text(encoding="utf-8")))
    assert links == set(reproduction.FILES) - {"README.md"}
    assert sum((RESULTS / name).stat().st_size for name in reproduction.FILES) < 1_500_000
    assert pd.read_csv(RESULTS / "power_by_n.csv")["reps"].min() >= 1000
    for name in ("paper_cases", "extend_power", "extend_min_delta", "counterexamples"):
        committed, fresh = (pd.read_csv(at / f"{name}.csv") for at in (RESULTS, small.out))
        columns = [column for column in fresh if "algorithm" not in column]
        pd.testing.assert_frame_equal(committed[columns], fresh[columns], rtol=0.01, atol=0.002)


def test_a_rerun_on_two_workers_gives_the_same_files(small, tmp_path, monkeypatch):
    out = shutil.copytree(small.out, tmp_path / "results")
    (out / "notes.txt").write_text("mine")
    (out / "estimators.png").unlink()
    monkeypatch.setattr(reproduction, "reproduce", partial(reproduction.reproduce, **SMALL))
    result = CliRunner().invoke(main, ["reproduce", "--out", str(out), "--jobs", "2", "--json"])
    assert result.exit_code == 0, result.output
    payload = json.loads(result.stdout)
    assert [claim["ours"] for claim in payload["claims"]] == [c.ours for c in small.claims]
    assert {path.name for path in small.out.iterdir()} == {*payload["files"], folder.MANIFEST}
    for path in small.out.iterdir():
        assert (out / path.name).read_bytes() == path.read_bytes(), path.name
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["README.md", "binary.toml", folder.MANIFEST])
def test_someone_elses_file_is_refused_before_any_work(tmp_path, name):
    (tmp_path / name).write_text("mine")
    result = CliRunner().invoke(main, ["reproduce", "--out", str(tmp_path)])
    assert result.exit_code == 2 and name in result.stderr and "--overwrite" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_edited_file_is_replaced_only_when_asked(tmp_path):
    folder.save(tmp_path, {"a.csv": b"1\n"}, overwrite=False)
    folder.save(tmp_path, {"a.csv": b"2\n"}, overwrite=False)
    (tmp_path / "a.csv").write_text("edited")
    with pytest.raises(smartsim.InputError, match="changed since"):
        folder.save(tmp_path, {"a.csv": b"3\n"}, overwrite=False)
    folder.save(tmp_path, {"a.csv": b"3\n"}, overwrite=True)
    assert (tmp_path / "a.csv").read_bytes() == b"3\n"
    with pytest.raises(smartsim.InputError, match="not a folder"):
        reproduction.reproduce(tmp_path / "a.csv")


def test_a_save_that_stops_half_way_is_mended_by_the_next(tmp_path):
    folder.save(tmp_path, {"a": b"1", "b": b"1"}, overwrite=False)
    with pytest.raises(FileNotFoundError):
        folder.save(tmp_path, {"a": b"2", "no/folder": b"2", "b": b"2"}, overwrite=False)
    folder.save(tmp_path, {"a": b"3", "b": b"3"}, overwrite=False)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() == b"3"
