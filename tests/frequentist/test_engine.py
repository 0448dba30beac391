"""The likelihood engine against R, closed forms and differences.

The figures from R are of lme4 1.1-31 and ordinal 2022.11-16, on the nmes data.
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import stratalens as sl
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.mixed.model import build_model
from stratalens.frequentist.mixed import optimiser
from stratalens.frequentist.mixed.fit import likelihood_of

STRATA = "(1 | sex:race:edu)"


@pytest.mark.parametrize(
    ("terms", "options", "variance", "loglik", "coefficients", "errors"),
    [
        (
            "adl ~ age",
            {"link": "cloglog"},
            0.0953413,
            -2005.8839,
            [-8.52581, 0.931189],
            [0.387888, 0.0492223],
        ),
        (
            "visits ~ school + offset(log(age))",
            {"family": "poisson"},
            0.0632466,
            -19686.504,
            [-0.535496, 0.0197777],
            [0.0500169, 0.00178454],
        ),
        (
            "income ~ school",
            {"weights": "w"},
            0.3687745,
            -11105.460,
            [0.689840, 0.169030],
            [0.172273, 0.0117751],
        ),
        (
            "visits ~ school",
            {"family": "negbinomial", "theta": 2},
            0.0260172,
            -12807.001,
            [1.502262, 0.0181795],
            [0.0491244, 0.0034758],
        ),
        ("health ~ school", {"link": "probit"}, 0.0100902, -2762.0022, [-0.63587, 1.994878, 0.053115], None),
    ],
)
def test_links_offsets_and_weights_match_r(terms, options, variance, loglik, coefficients, errors):
    data = sl.datasets.load("nmes").assign(w=lambda d: d.chronic + 1)
    fit = sl.fit_maihda(f"{terms} + (1 | gender:afam:region:married)", data, method="ml", **options)
    found, fixed = fit.summary().estimate, fit.fixed_effects()
    assert found["var_stratum"] == pytest.approx(variance, rel=1e-4)
    assert found["loglik"] == pytest.approx(loglik, abs=1e-3)
    np.testing.assert_allclose(fixed.estimate, coefficients, rtol=1e-4)
    if errors:
        np.testing.assert_allclose(fixed.se, errors, rtol=1e-4)
    else:  # clmm's errors also allow for the variance being estimated, and ours are conditional on it
        np.testing.assert_allclose(fixed.se, [0.0612099, 0.0678124, 0.0053611], rtol=0.02)


@given(seed=st.integers(0, 10_000), sd=st.sampled_from([0, 0.2, 1, 30]), size=st.integers(2, 8))
def test_balanced_reml_is_the_analysis_of_variance(seed, sd, size):
    rng = np.random.default_rng(seed)
    y = rng.normal(0, sd, (12, 1)) + rng.normal(size=(12, size))
    data = pd.DataFrame(
        {"y": y.ravel(), "a": np.repeat(range(12), size) // 4, "b": np.repeat(range(12), size) % 4}
    )
    fit = sl.fit_maihda("y ~ (1 | a:b)", data, method="reml")
    expected = max(y.mean(axis=1).var(ddof=1) - y.var(axis=1, ddof=1).mean() / size, 0)
    assert fit.summary().estimate["var_stratum"] == pytest.approx(expected, rel=1e-4, abs=1e-6)
    assert any("singular" in note for note in fit.notes) == (expected == 0)


def test_binomial_reml_is_laplace_over_all_effects(survey):
    data = survey(300).astype({"event": bool})
    x = np.column_stack(
        [np.ones(300), data.age, pd.get_dummies(data.groupby(["sex", "race", "edu"]).ngroup())]
    ).astype(float)

    def criterion(sd):
        design, prior = (
            x * np.pad([1.0, 1.0], (0, x.shape[1] - 2), constant_values=sd),
            np.diag([0, 0] + [1] * (x.shape[1] - 2)),
        )
        v = np.zeros(x.shape[1])
        for _ in range(30):
            p = 1 / (1 + np.exp(-design @ v))
            hessian = design.T * (p * (1 - p)) @ design + prior
            v += np.linalg.solve(hessian, design.T @ (data.event - p) - prior @ v)
        return (
            -np.log(np.where(data.event, p, 1 - p)).sum()
            + v @ prior @ v / 2
            + np.linalg.slogdet(hessian)[1] / 2
        )

    expected = optimize.minimize_scalar(criterion, bounds=(0, 3), options={"xatol": 1e-7}).x ** 2
    found = sl.fit_maihda(f"event ~ age + {STRATA}", data, method="reml").summary().estimate["var_stratum"]
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize(
    ("terms", "kind"),
    [(STRATA, "adjusted"), (STRATA, "crossed"), ("(1 + smoker | sex:race:edu) + (1 | ward)", "adjusted")],
)
@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("y", {}),
        ("event", {}),
        ("event", {"link": "cloglog"}),
        ("visits", {"family": "negbinomial"}),
        ("rating", {}),
    ],
)
def test_the_gradient_is_that_of_the_value(survey, outcome, options, terms, kind, restricted):
    data = survey(300).assign(ward=np.arange(300) % 7)
    model = build_model(build_design(f"{outcome} ~ age + {terms}", data, DesignOptions(**options)), kind)
    likelihood, one = likelihood_of(model, model.response, restricted), np.zeros(1, dtype=int)
    x = likelihood.start() + np.random.default_rng(0).uniform(0, 0.2, len(likelihood.start()))
    ups, downs = (
        [likelihood(one, (x + sign * step)[None])[0][0] for step in 1e-5 * np.eye(len(x))] for sign in (1, -1)
    )
    np.testing.assert_allclose(likelihood(one, x[None])[1][0], np.subtract(ups, downs) / 2e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("event", {}),
        ("visits", {"family": "poisson"}),
        ("visits", {"family": "negbinomial"}),
        ("rating", {}),
        ("visits", {"family": "gaussian"}),
    ],
)
def test_frequency_weights_equal_repeated_rows(survey, outcome, options):
    data = survey()
    counted = data.groupby(["sex", "race", "edu", outcome], observed=True).size().reset_index(name="w")
    rows = sl.maihda(f"{outcome} ~ {STRATA}", data, method="ml", **options)
    weighted = sl.maihda(
        f"{outcome} ~ {STRATA}", counted, method="ml", weights="w", weight_type="frequency", **options
    )
    pd.testing.assert_frame_equal(rows.summary(), weighted.summary(), atol=1e-7)
    pd.testing.assert_frame_equal(rows.strata(), weighted.strata(), atol=1e-7)


def test_rows_counts_and_shares_give_the_same_fit_and_auc(survey):
    data = survey()
    counts = data.groupby(["sex", "race", "edu"]).event.agg(k="sum", n="size", share="mean").reset_index()
    rows = sl.maihda(f"event ~ {STRATA}", data, method="reml").summary()
    pd.testing.assert_frame_equal(
        rows, sl.maihda(f"cbind(k, n - k) ~ {STRATA}", counts, method="reml").summary()
    )
    shares = sl.maihda(f"share ~ {STRATA}", counts, method="reml", family="binomial", weights="n")
    pd.testing.assert_frame_equal(rows, shares.summary())


def test_units_change_no_share(survey):
    data = survey().assign(w=lambda d: d.edu)
    moved = data.assign(y=data.y + 1e9, age=data.age * 365 + 7e5, w=data.w * 1e6)
    first, second = (
        sl.maihda(f"y ~ age + {STRATA}", each, method="reml", weights="w").summary() for each in (data, moved)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


def test_no_variance_between_strata_leaves_the_pcv_undefined(survey):
    data = survey()
    data["y"] -= data.groupby(["sex", "race", "edu"]).y.transform("mean")
    result = sl.maihda(f"y ~ {STRATA}", data, method="reml", bootstrap=100, seed=1)
    assert result.summary().estimate["vpc"] == 0
    assert result.summary().loc["pcv", ["estimate", "lower", "upper"]].isna().all()
    assert "PCV is undefined" in repr(result).replace("\n", " ")


def test_a_failed_fit_is_not_called_singular(survey, monkeypatch):
    monkeypatch.setattr(optimiser, "MOST_ITERATIONS", 1)
    monkeypatch.setattr(optimiser, "MOST_NEWTON_STEPS", 0)
    notes = " ".join(sl.fit_maihda(f"event ~ {STRATA}", survey(), method="ml").notes)
    assert "failed to converge: the iteration limit" in notes
    assert "singular" not in notes


def test_a_separated_level_leaves_the_variance_that_the_rest_give(survey):
    data = survey(3000).assign(event=lambda d: d.event * (d.race != "c"))
    whole = sl.maihda(f"event ~ {STRATA}", data, method="ml")
    rest = sl.maihda(f"event ~ {STRATA}", data[data.race != "c"], method="ml")
    assert any("Separation" in note for note in whole.notes)
    assert whole.summary().estimate["var_stratum_adjusted"] == pytest.approx(
        rest.summary().estimate["var_stratum_adjusted"], rel=1e-3
    )
