"""Posteriors of the prevented fraction against closed forms, quadrature and known truths."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import stratalens as sl
from stratalens import InputError
from stratalens.prevented.posterior import posterior_pf


def ratio_draws(*arguments, **options):
    return posterior_pf(*arguments, seed=1, **options).groups["posterior"]["rr"].values.ravel()


def test_two_risks_have_the_posterior_that_quadrature_gives():
    priors = {"vaccinated": "Beta(1, 1)", "control": "Beta(alpha=2, beta=3)"}
    found = posterior_pf("single", [[4, 24]], [[12, 28]], priors=priors, threshold=[0, 0.3, 0.7], seed=1)
    for threshold, probability in zip(
        [0, 0.3, 0.7], found.groups["estimate"]["probability_above"].values, strict=True
    ):
        expected = integrate.quad(
            lambda p, t=threshold: stats.beta.pdf(p, 14, 19) * stats.beta.cdf((1 - t) * p, 5, 21), 0, 1
        )[0]
        assert probability == pytest.approx(expected, abs=0.005)


def test_a_rate_ratio_follows_its_f_distribution():
    law = stats.f(2 * 8.5, 2 * 162.5, scale=8.5 / 162.5 * 2222 / 2214)
    assert stats.kstest(ratio_draws("incidence", [[8, 2214]], [[162, 2222]]), law.cdf).statistic < 0.01


def test_pairs_are_ahead_as_often_as_their_discordant_share_says():
    draws = ratio_draws("paired", [[5, 6]], [[9, 4]])
    assert np.mean(draws < 1) == pytest.approx(stats.beta.cdf(0.5, 6.5, 9.5), abs=0.01)


def test_clusters_give_the_ratio_of_mean_risks():
    rng, effects = np.random.default_rng(0), 1.2 * special.ndtri((np.arange(60) + 0.5) / 60)
    risks = special.expit(np.array([[-1.5], [0.5]]) + effects)
    arms = [np.column_stack([rng.binomial(50, each), np.full(60, 50)]) for each in risks]
    found = posterior_pf("clustered", *arms, draws=500, seed=1).groups["estimate"]
    assert float(found["rr"]) == pytest.approx(risks[0].mean() / risks[1].mean(), abs=0.03)
    assert float(found["sd_cluster"]) == pytest.approx(1.2, abs=0.15)


def test_strata_give_the_mean_effect_its_spread_and_each_ones_own():
    rng, scores = np.random.default_rng(0), special.ndtri((np.arange(30) + 0.5) / 30)
    control, log_ratio = np.exp(-5 + 0.8 * rng.permutation(scores)), -1 + 0.4 * scores
    arms = [
        np.column_stack([rng.binomial(200_000, each), np.full(30, 200_000)])
        for each in (control * np.exp(log_ratio), control)
    ]
    found = posterior_pf("stratified", *arms, draws=500, seed=1).groups
    assert float(found["estimate"]["rr"]) == pytest.approx(np.exp(-1), abs=0.02)
    assert float(found["estimate"]["sd_effect"]) == pytest.approx(0.4, abs=0.04)
    assert float(found["estimate"]["pf_overall"]) == pytest.approx(
        1 - arms[0][:, 0].sum() / arms[1][:, 0].sum(), abs=0.003
    )
    assert np.corrcoef(np.log1p(-found["estimate"]["pf_stratum"]), log_ratio)[0, 1] > 0.97
    assert np.log(found["posterior"]["rr"].values).std() == pytest.approx(0.4 / np.sqrt(30), rel=0.2)
    reversed_ = posterior_pf("stratified", arms[0][::-1], arms[1][::-1], draws=500, seed=1).groups["estimate"]
    assert reversed_["pf_stratum"].values.tolist() == found["estimate"]["pf_stratum"].values[::-1].tolist()


def test_an_arm_without_cases_is_said_to_rest_on_the_prior():
    assert "prior alone" in posterior_pf("single", [[0, 20]], [[12, 20]]).notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"sd": "HalfNormal(1)"}}, "'vaccinated', 'control'"),
        ({"priors": {"control": "Gamma(1, 1)"}}, "Beta"),
        ({"threshold": 30}, "such as 0.3"),
    ],
)
def test_bad_priors_and_thresholds_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        posterior_pf("single", [[4, 24]], [[12, 28]], **options)


def test_the_conditional_models_in_pymc_have_scipys_densities():
    def density(result, **point):
        return float(result.to_pymc().compile_logp(jacobian=False, mode="AS_WRITTEN")(point))

    odds = sl.case_control_pf(vaccinated=(4, 21), unvaccinated=(15, 17))
    expected = stats.norm(0, 2.5).logpdf(-1) + stats.nchypergeom_fisher.logpmf(4, 57, 25, 19, np.exp(-1))
    assert density(odds, vaccine=-1.0) == pytest.approx(expected)
    rates = sl.incidence_pf(vaccinated=[(1, 100), (4, 200)], control=[(8, 50), (9, 300)])
    shares = 1 / (1 + np.e * 300 / 350 * np.array([50 / 100, 300 / 200]))
    expected = stats.beta(0.5, 0.5).logpdf(1 / (1 + np.e)) + stats.binom.logpmf([1, 4], [9, 13], shares).sum()
    assert density(rates, share_logodds__=-1.0) == pytest.approx(expected)
