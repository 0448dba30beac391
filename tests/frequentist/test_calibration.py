"""The PCV's replicates are calibrated to the profile likelihood of the variance left between strata."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import stratalens as sl
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.mixed.model import build_model
from stratalens.core.results.result import view_of
from stratalens.frequentist.bootstrap import calibration
from stratalens.frequentist.mixed.fit import fit_model

FORMULA, MEMBERS, OPTIONS = "y ~ (1 | a:b)", 10, {"method": "reml", "bootstrap": 400, "seed": 1}


def balanced(interaction):
    """20 strata of one size. The adjusted model leaves 12 degrees of freedom between them, and 180 within."""
    rng, data = np.random.default_rng(0), pd.DataFrame(product(range(4), range(5)), columns=["a", "b"])
    data = data.assign(y=0.6 * data.a + 0.3 * data.b + rng.normal(0, interaction, 20))
    data = data.loc[data.index.repeat(MEMBERS)].reset_index(drop=True)
    return data.assign(y=50 + 10 * (data.y + rng.normal(size=len(data))))


def by_analysis_of_variance(data, probabilities):
    """The confidence distribution's quantiles, from the deviance in λ = 1 + nτ²/σ²."""
    means, rows, columns = (data.groupby(keys).y.transform("mean") for keys in (["a", "b"], "a", "b"))
    between, within = ((means - rows - columns + data.y.mean()) ** 2).sum(), ((data.y - means) ** 2).sum()
    best = max(between / 12 / (within / 180), 1)

    def deviance(ratio):
        return 12 * np.log(ratio) + 192 * np.log(between / ratio + within)

    def gap(ratio, z):
        return np.sign(ratio - best) * np.sqrt(abs(deviance(ratio) - deviance(best))) - z

    wanted = stats.norm.ppf(probabilities)
    ratios = np.array([optimize.brentq(gap, 1, 1e6, (z,)) if gap(1, z) < 0 else 1 for z in wanted])
    return (ratios - 1) / MEMBERS * (between / ratios + within) / 192


def adjusted_fit(formula, data):
    return fit_model(build_model(build_design(formula, data, DesignOptions()), "adjusted"), restricted=True)


def codes(result):
    return {note.code for note in result._notes()}


def methods(result):
    return " ".join(view_of(result).account().methods)


@pytest.mark.parametrize("interaction", [0, 0.3, 3])
def test_the_quantiles_are_those_of_the_analysis_of_variance(interaction):
    data, probabilities = balanced(interaction), np.array([0.001, 0.025, 0.4, 0.8, 0.975, 0.9999])
    found = calibration.confidence_quantiles(adjusted_fit(FORMULA, data), probabilities)
    np.testing.assert_allclose(found, by_analysis_of_variance(data, probabilities), rtol=0.01, atol=0.02)


def test_a_contexts_variance_is_profiled_out_as_in_lme4():
    """From lme4 1.1-31's REML deviance function, minimised over the context's parameter by optimize()."""
    fit = adjusted_fit("income ~ age + (1 | gender:married:region) + (1 | school)", sl.datasets.load("nmes"))
    found = calibration.confidence_quantiles(fit, np.array([0.1, 0.975]))
    np.testing.assert_allclose(found, [0.014832291, 0.218122988], rtol=0.01)


def test_a_pcvs_replicates_follow_from_those_quantiles_at_any_level_and_after_saving(tmp_path):
    data = balanced(0.5)
    sl.maihda(FORMULA, data, **OPTIONS).save(tmp_path / "a.nc")
    result = sl.load(tmp_path / "a.nc")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stratalens.intersectional.fitting.replicates.can_calibrate", lambda _: False)
        plain = sl.maihda(FORMULA, data, **OPTIONS).tree["bootstrap"].to_dataset().isel(chain=0)
    left = plain["var_stratum_adjusted"].to_numpy()
    moved = by_analysis_of_variance(data, (stats.rankdata(left, "ordinal") - 0.5) / 400)
    defined = left > 0
    null = left[defined] / (1 - plain["pcv"].to_numpy()[defined])
    expected = 1 - moved[defined] / (null + 12 / 19 * (moved - left)[defined])
    found = result.tree["bootstrap"]["pcv"].to_numpy()[0]
    np.testing.assert_allclose(found[defined], expected, atol=0.003)
    limits = result.summary(level=0.8).loc["pcv", ["lower", "upper"]]
    np.testing.assert_allclose(limits, np.quantile(found, [0.1, 0.9]))
    np.testing.assert_array_equal(result.tree["bootstrap"]["vpc"][0], plain["vpc"])
    assert "inverting the likelihood-ratio test" in methods(result)


def test_steps_and_shapley_values_have_the_same_interval_but_for_their_random_numbers():
    data, options = balanced(0.5), OPTIONS | {"bootstrap": 2000}
    expected = sl.maihda(FORMULA, data, **options).summary().loc["pcv"]
    for result, name in (
        (sl.stepwise_pcv(FORMULA, data, **options), "pcv_total[b]"),
        (
            sl.stepwise_pcv(FORMULA, data, steps=["a", "a + b"], cumulative=False, **options),
            "pcv_total[a + b]",
        ),
        (shapley := sl.shapley_pcv(FORMULA, data, **options), "pcv"),
    ):
        np.testing.assert_allclose(result.summary().loc[name], expected, atol=0.03)
        assert "inverting the likelihood-ratio test" in methods(result)
    replicates = shapley.tree["bootstrap"]
    np.testing.assert_allclose(replicates["pcv_shapley"].sum("dimension"), replicates["pcv"])


def test_where_nothing_is_calibrated_a_note_says_so_and_the_methods_do_not_claim_it(survey, monkeypatch):
    options = OPTIONS | {"bootstrap": 20}
    slopes = sl.maihda("y ~ (1 + smoker | sex:race:edu)", survey(), **options)
    by_ml = sl.maihda(FORMULA, balanced(0.5), **options | {"method": "ml"})
    monkeypatch.setattr(calibration, "NODES", calibration.NODES[:2])
    cut_short = sl.maihda(FORMULA, balanced(0.5), **options)
    for result, code in (
        (slopes, "pcv-not-calibrated"),
        (cut_short, "pcv-not-calibrated"),
        (by_ml, "ml-pcv"),
    ):
        assert code in codes(result)
        assert "calibrated" not in methods(result)
        assert np.isfinite(result.summary().lower["pcv"])
