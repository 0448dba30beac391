"""Planned trials reach their power. benchmarks/planned_power.py does the same with more trials."""

import json
import shlex
from itertools import product

import numpy as np
import pytest
from scipy import stats

import stratalens as sl
from stratalens.cli import main
from stratalens.core.data.ranks import Tally
from stratalens.frequentist.mitigated.bootstrap import fraction_replicates
from stratalens.frequentist.planning.mitigated import bootstrap_cumulants
from stratalens.frequentist.planning.prevented import Scenario
from stratalens.prevented.classical import ClassicalOptions, fit_methods
from stratalens.prevented.trial import Trial, from_counts

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def planned(plan):
    return plan.summary()["estimate"]


def assert_reached(successes, power):
    assert abs(np.mean(successes) - power) < 3 * np.sqrt(power * (1 - power) / len(successes))


def test_the_exact_power_is_the_chance_of_the_tables_whose_interval_succeeds():
    plan = sl.sample_size_pf(pf=0.8, risk=0.9, threshold=0.2, ratio=1.5, power=0.85)
    n_v, n_c = int(planned(plan)["n_vaccinated"]), int(planned(plan)["n_control"])
    tables = np.array(list(product(range(n_v + 1), range(n_c + 1))))
    trials = (from_counts("single", (x_v, n_v), (x_c, n_c)) for x_v, x_c in tables)
    succeeds = [fit_methods(each, ClassicalOptions(["mn"]))["mn"].limits(0.95)[1] < 0.8 for each in trials]
    power, error = (
        stats.binom.pmf(tables, [n_v, n_c], [p, 0.9]).prod(axis=1) @ succeeds for p in (0.18, 0.72)
    )
    assert planned(plan)["power"] == pytest.approx(power)
    assert f"succeeds in {error:.1%} of such trials" in repr(plan)
    assert n_v == np.ceil(1.5 * n_c)
    smaller = [sl.sample_size_pf(pf=0.8, risk=0.9, threshold=0.2, ratio=1.5, n=n) for n in range(1, n_c)]
    assert max(planned(each)["power"] for each in smaller) < 0.85 <= power


def test_a_field_trial_of_a_rare_disease_reaches_its_power():
    figures, rng = (
        planned(sl.sample_size_pf(pf=0.6, risk=0.0075, threshold=0.3, power=0.9)),
        np.random.default_rng(1),
    )
    n = figures["n_control"]
    x_v, x_c = rng.binomial(int(n), [[0.003], [0.0075]], (2, 200_000))
    b = 0.7 * (n + x_c) + x_v + n
    p_c = (b - np.sqrt(b**2 - 5.6 * n * (x_v + x_c))) / (2.8 * n)
    z = (0.7 * x_c - x_v) / np.sqrt(n * 0.7 * p_c * (1.7 - 1.4 * p_c) * 2 * n / (2 * n - 1))
    assert_reached(z > 1.959964, figures["power"])


def test_a_large_trial_has_the_power_of_the_normal_approximation():
    plan = sl.sample_size_pf(pf=0.04, risk=0.4, ratio=2)
    n_v, n_c, power = planned(plan)
    assert "normal approximation" in repr(plan)
    assert Scenario(0.384, 0.4, 1, 0.95).exact_power(np.array([n_v]), np.array([n_c])) == pytest.approx(
        power, abs=0.002
    )
    pooled = (2 * 0.384 + 0.4) / 3  # Fleiss's formula for two proportions
    root = 1.959964 * np.sqrt(1.5 * pooled * (1 - pooled)) + 0.841621 * np.sqrt(0.384 * 0.616 / 2 + 0.24)
    assert n_c == np.ceil((root / 0.016) ** 2)


def test_simulated_trials_in_clusters_reach_their_power():
    figures = planned(sl.sample_size_pf(pf=0.7, risk=0.6, threshold=0.2, cluster_size=8, icc=0.2, ratio=1.5))
    rng, successes = np.random.default_rng(1), []
    for _ in range(400):
        arms = [
            np.column_stack(
                [rng.binomial(8, rng.beta(4 * risk, 4 - 4 * risk, int(count))), np.full(int(count), 8.0)]
            )
            for risk, count in ((0.18, figures["clusters_vaccinated"]), (0.6, figures["clusters_control"]))
        ]
        trial = Trial("clustered", *arms, list(map(str, range(len(arms[0]) + len(arms[1])))))
        successes.append(fit_methods(trial, ClassicalOptions(["tau"]))["tau"].limits(0.95)[1] < 0.8)
    assert figures["power"] >= 0.8
    assert_reached(successes, figures["power"])


@pytest.mark.parametrize("members", [None, 4])
def test_simulated_trials_of_severity_reach_their_power(members):
    figures = planned(sl.sample_size_mf(mf=0.6, cluster_size=members))
    rng, n, clusters, successes = (
        np.random.default_rng(1),
        int(figures["n_control"]),
        int(figures.get("clusters", 1)),
        [],
    )
    treated, cluster = np.arange(2 * n) % 2 == 0, np.arange(2 * n) * clusters // (2 * n)
    scheme = ["clusters", "units"][members is None :]
    for _ in range(400):
        tally = Tally.of(
            rng.normal(size=2 * n) - np.sqrt(2) * stats.norm.ppf(0.8) * treated, treated, cluster
        )
        replicates, _ = fraction_replicates(tally, [(np.zeros(clusters, int), 1)], scheme, 400, rng)
        successes.append(np.quantile(replicates, 0.025) > 0)
    assert_reached(successes, figures["power"])


def test_the_bootstraps_mean_and_variance_are_those_of_every_resample():
    control, vaccinated = np.array([1, 2, 2, 3]), np.array([0, 2, 3])
    every = [
        np.sign(np.subtract.outer(first, second)).mean()
        for first, second in product(product(control, repeat=4), product(vaccinated, repeat=3))
    ]
    tally = Tally.of(np.r_[control, vaccinated], np.arange(7) > 3, np.zeros(7, int))
    assert bootstrap_cumulants(tally)[:2] == pytest.approx([np.mean(every), np.var(every)])


def test_two_grades_need_about_the_size_of_their_risk_difference():
    """With two grades the MF is the difference of the risks, and its bootstrap's variance is Wald's."""
    size = (1.959964 + 0.841621) ** 2 * (
        0.6 * 0.4 + 0.4 * 0.6
    ) / 0.2**2 + 1 / 0.2  # with a continuity correction
    assert planned(sl.sample_size_mf(mf=0.2, grades=[0.4, 0.6]))["n_control"] == pytest.approx(size, rel=0.08)


def test_the_command_saves_and_reports_a_plan(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(shlex.split("sample-size --pf 0.7 --risk 0.6 --n 30 --json --save plan.nc --report plan.html"))
    power = json.loads(capsys.readouterr().out)["summary"]["power"]["estimate"]
    assert (
        power
        == planned(sl.sample_size_pf(pf=0.7, risk=0.6, n=30))["power"]
        == planned(sl.load("plan.nc"))["power"]
    )
    assert f"30 controls has a power of {power:.1%}" in (tmp_path / "plan.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pf": 0.3, "risk": 0.5, "threshold": 0.3}, "power of 0.8 cannot be reached by any trial"),
        ({"pf": 1e-6, "risk": 0.01}, "cannot be reached with up to 100,000,000 controls"),
        ({"pf": 0.7, "risk": 0.5, "power": 1}, "power must lie .* below 1"),
        ({"pf": 0.7, "risk": 0.5, "threshold": 1}, "threshold must be .* below 1"),
        ({"pf": 0.7, "risk": 60}, "risk must be a number"),
        ({"pf": 0.7, "risk": 0.5, "power": 0.8, "n": 20}, "each fix the other"),
        ({"pf": 0.7, "risk": 0.5, "icc": 0.1}, "both their size and their ICC"),
        ({"pf": 1, "risk": 0.5, "icc": 0.1, "cluster_size": 5}, "no power can be reached"),
        ({"pf": 0.7, "risk": 0.5, "icc": 0.1, "cluster_size": 8, "n": 30}, "multiple of 8"),
        ({"mf": 0.7, "grades": [0.5, 0.5]}, "mf=0.7 cannot be reached with these grades"),
        ({"mf": 0.3, "grades": [10, 90]}, "add up to 1"),
        ({"mf": 0.3, "cluster_size": 5}, "cannot be split"),
    ],
)
def test_bad_plans_are_named(options, message):
    with pytest.raises(sl.InputError, match=message):
        (sl.sample_size_pf if "pf" in options else sl.sample_size_mf)(**options)
