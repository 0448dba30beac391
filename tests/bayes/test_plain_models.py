"""The plain PyMC models: the collapsed sampler is held to them, and PyMC's tools work on them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import stratalens as sl
from stratalens.bayes.collapsed import density
from stratalens.bayes.collapsed.problem import prepare
from stratalens.bayes.collapsed.sampling import expand, split_position
from stratalens.bayes.maihda import maihda_model
from stratalens.bayes.plain.model_data import ModelData
from stratalens.bayes.plain.named_distributions import UNCOMPILED
from stratalens.bayes.plain.variables import to_variables
from stratalens.bayes.priors import Priors
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.mixed.model import build_model
from stratalens.core.results.result import view_of

STRATA = "(1 | sex:race)"
FAMILIES = {
    "gaussian": ("y", {}),
    "logit": ("event", {}),
    "probit": ("event", {"link": "probit"}),
    "cloglog": ("event", {"link": "cloglog"}),
    "counts": ("cbind(event, w)", {}),
    "poisson": ("visits", {"family": "poisson"}),
    "negbinomial": ("visits", {"family": "negbinomial"}),
    "known theta": ("visits", {"family": "negbinomial", "theta": 2.0}),
    "ordinal": ("rating", {}),
    "ordinal probit": ("rating", {"link": "probit"}),
    "survival": ("Surv(age / 20, y, event)", {"breaks": (40.0, 55.0)}),
    "exponential": ("Surv(y, event)", {"breaks": ()}),
    "truncated poisson": ("visits", {"family": "truncated-poisson", "part": "amount"}),
    "truncated negbinomial": ("visits", {"family": "truncated-negbinomial", "part": "amount"}),
    "sd by dimensions": ("y", {"dispersion": "dimensions"}),
    "sd by strata": ("y", {"dispersion": "strata"}),
}
DESIGNS = {
    "null": ("null", f"age + offset(w / 10) + {STRATA}", {}, None),
    "adjusted": ("adjusted", f"age + {STRATA}", {"weights": "w"}, {"age": "Normal(0.1, 2)"}),
    "joint": ("joint", f"age * sex + {STRATA}", {"sampling_weights": "w"}, {"intercept": "Normal(1, 30)"}),
    "crossed": ("crossed", f"age + {STRATA}", {"context": ("smoker", "edu")}, {"sd": "HalfNormal(2)"}),
    "slope": ("joint", "age + (1 + smoker | sex:race)", {"context": ("edu",)}, None),
    "growth": ("adjusted", f"age + {STRATA}", {"id": "id", "time": "t", "time_degree": 2}, None),
}
LEVEL = ("joint", f"age + {STRATA}", {"id": "id", "time": "t", "stratum_slope": False}, None)
CASES = [
    (family, design)
    for family in ("gaussian", "logit", "poisson", "negbinomial", "ordinal")
    for design in DESIGNS
]
CASES += [(family, "adjusted") for family in FAMILIES if (family, "adjusted") not in CASES]
CASES += [
    ("survival", "joint"),
    ("sd by strata", "crossed"),
    ("sd by strata", "slope"),
    ("gaussian", "level"),
]


@pytest.fixture(scope="module")
def panel(survey):
    """Thirty people at four times."""
    data, person = survey(120), np.arange(120) // 4
    fixed = data.loc[4 * person, ["sex", "race"]].reset_index(drop=True)
    return data.assign(**fixed, id=person, t=np.arange(120) % 4, w=np.arange(120) % 3 + 1)


def constrained_density(model):
    """The log density in the variables themselves, with no transform."""
    bare = pm.model.transform.conditioning.remove_value_transforms(model)
    density = bare.compile_logp(mode="AS_WRITTEN")
    return lambda point: density({bare.rvs_to_values[each].name: point[each.name] for each in bare.free_RVs})


def joint_variables(data, priors, parameters, hyperparameters):
    found, shape = to_variables(data, priors, parameters), data.has_slopes_in("stratum") * (-1,)
    phi, tau = hyperparameters["phi"], found["sd_stratum"].reshape(len(hyperparameters["phi"]), -1)
    tau, b = tau / np.sqrt(1 - phi), parameters["additive"].to_numpy().mT[..., : phi.shape[1]]
    z = b / (tau * np.sqrt(phi / b.shape[1]))[:, None]
    found |= {"additive_share": phi.reshape(len(phi), *shape), "z_main": z.reshape(*z.shape[:2], *shape)}
    return found | {"sd_total": tau[:, 0], "sd_total_intercept": tau[:, 0], "sd_total_slope": tau[:, 1:]}


def free_numbers(model, point):
    """The model's variables as one vector. A Cholesky factor of correlations is its lower entries."""
    parts = [
        point[name][np.tril_indices(len(point[name]), -1)] if "cholesky" in name else np.ravel(point[name])
        for name in (each.name for each in model.free_RVs)
    ]
    return np.concatenate(parts)


@pytest.mark.parametrize(("family", "design"), CASES)
def test_the_collapsed_density_is_the_plain_one_in_other_coordinates(panel, family, design):
    (outcome, chosen), (kind, terms, options, given) = FAMILIES[family], DESIGNS.get(design, LEVEL)
    built = build_design(f"{outcome} ~ {terms}", panel, DesignOptions(**chosen, **options))
    mixed = build_model(built, kind)
    priors, data = (
        Priors.parse(given, [mixed]),
        ModelData.of(built, build_model(built, kind, compressed=False)),
    )
    plain, problem = maihda_model(data, priors), prepare(mixed, priors)
    collapsed = density.build(problem)
    names = [each.name for each in collapsed.value_vars]
    ours, theirs = collapsed.compile_logp(mode="AS_WRITTEN"), constrained_density(plain)

    def points(positions, rng):
        parameters = expand(problem, positions, rng)
        if mixed.family.is_gaussian and "id" in options:
            effects = np.zeros((len(positions), 30, data.basis.shape[1]))
            parameters["effect_person"] = ("sample", "person", "component"), effects
        if kind == "joint":
            found = joint_variables(data, priors, parameters, split_position(problem, positions)[0])
        else:
            found = to_variables(data, priors, parameters)
        return [{name: each[k] for name, each in found.items()} for k in range(len(positions))]

    rng, gaps = np.random.default_rng(0), []
    normal = [each.name for each in plain.free_RVs if each.name.startswith(("z_", "coefficient_", "b_"))]
    theirs = integrated(plain, theirs, normal) if mixed.family.is_gaussian else theirs
    for _ in range(3):
        position = problem.start + rng.normal(0, 0.3, len(problem.start))
        steps = 1e-5 * np.eye(len(position))
        point, *moved = points(np.vstack([position, position + steps, position - steps]), rng)
        if mixed.family.is_gaussian:
            moved = [each | {name: point[name] for name in normal} for each in moved]
        numbers = np.array([free_numbers(plain, each) for each in moved])
        jacobian = (numbers[: len(steps)] - numbers[len(steps) :]) / 2e-5
        expected = theirs(point) + np.log(np.linalg.svd(jacobian, compute_uv=False)).sum()
        gaps.append(ours(dict(zip(names, np.split(position, problem.data["ends"]), strict=False))) - expected)
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-4)


def integrated(model, density, names):
    """The density with the normal variables `names` integrated out. It is exactly quadratic in them."""
    bare = pm.model.transform.conditioning.remove_value_transforms(model)
    compiled = bare.compile_dlogp([bare[name] for name in names], mode="AS_WRITTEN")

    def marginal(point):
        sizes = np.cumsum([np.size(point[name]) for name in names])

        def at(vector):
            parts = zip(names, np.split(vector, sizes), strict=False)
            moved = point | {name: part.reshape(np.shape(point[name])) for name, part in parts}
            return {each.name: moved[each.name] for each in bare.free_RVs}

        def slope(vector):
            return compiled({bare.rvs_to_values[bare[name]].name: each for name, each in at(vector).items()})

        gradient = slope(np.zeros(sizes[-1]))
        precision = np.array([gradient - slope(axis) for axis in np.eye(sizes[-1])])
        return density(at(np.linalg.solve(precision, gradient))) - np.linalg.slogdet(precision)[1] / 2

    return marginal


def test_the_plain_adjusted_model_is_the_textbook_one(survey):
    data = survey(200)
    priors = {"intercept": "Normal(0, 3)", "coefficients": "Normal(0, 2)"}
    design = build_design(f"event ~ age + {STRATA}", data, DesignOptions())
    mixed, rng = build_model(design, "adjusted"), np.random.default_rng(0)
    model = maihda_model(ModelData.of(design, mixed), Priors.parse(priors, [mixed]))
    x = np.column_stack([data.age, data.sex == "male", data.race == "b", data.race == "c"])
    a, b, sd, z = 0.3, rng.normal(0, 0.02, 4), 0.7, rng.normal(size=6)
    eta = a + (x - x.mean(axis=0)) @ b + sd * z[data.groupby(["sex", "race"]).ngroup()]
    expected = stats.bernoulli.logpmf(data.event, special.expit(eta)).sum() + stats.norm.logpdf(z).sum()
    expected += stats.norm.logpdf(a, 0, 3) + stats.norm.logpdf(b, 0, 2).sum() + np.log(2 * stats.t.pdf(sd, 3))
    point = {f"b_{name}": each for name, each in zip(mixed.names[1:], b, strict=True)}
    point |= {"b_intercept": a, "sd_stratum": sd, "z_stratum": z}
    assert constrained_density(model)(point) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("outcome", "analysis"), [("y", sl.maihda), ("event", sl.fit_maihda)], ids=["y", "event"]
)
def test_both_samplers_give_one_posterior_and_one_result(survey, outcome, analysis, tmp_path, request):
    if outcome == "y":  # the other is compiled by Numba, as it is for users
        request.getfixturevalue("without_numba")
    data, formula = survey(300), f"{outcome} ~ age + (1 | sex:race:edu)"
    collapsed, plain = (
        analysis(formula, data, sampler=each, seed=1, chains=2) for each in ("collapsed", "pymc")
    )
    plain.save(tmp_path / "plain.nc")
    ours, theirs = collapsed.tables(), sl.load(tmp_path / "plain.nc").tables()
    assert {name: list(table) for name, table in ours.items()} == {
        name: list(table) for name, table in theirs.items()
    }
    for name in ours.keys() - {"models"}:
        one = ours[name][["estimate", "lower", "upper"]].query("upper > lower")
        in_sds = (theirs[name].loc[one.index, one.columns] - one).div(
            (one.upper - one.lower) / 4, axis="index"
        )
        # With 2,000 draws of each, a median's Monte Carlo error is about 0.06 SD, and a skewed limit's 0.2.
        assert (in_sds.abs().max() < [0.25, 0.7, 0.7]).all(), name
    for result, words in ((collapsed, "sampled in collapsed form"), (plain, "sampled as written, by")):
        assert words in " ".join(view_of(result).account().methods)


@pytest.mark.usefixtures("without_numba")
def test_any_prior_of_pymc_is_taken_by_its_sampler_and_has_its_effect(survey):
    data, formula = survey(300), "y ~ age + (1 | sex:race:edu)"
    priors = {"age": "Laplace(mu=1, b=0.001)", "sd": "Weibull(alpha=200, beta=3)"}
    with pytest.raises(sl.InputError, match="sampler='pymc'"):
        sl.fit_maihda(formula, data, priors=priors)
    result = sl.fit_maihda(formula, data, priors=priors, sampler="pymc", draws=300, chains=1, seed=1)
    assert result.fixed_effects().loc["age", "estimate"] == pytest.approx(1, abs=0.003)
    assert result.summary().estimate["var_stratum"] == pytest.approx(9, rel=0.02)
    x, density = result.plot("prior_posterior").axes[0].lines[0].get_data()
    np.testing.assert_allclose(density, stats.weibull_min.pdf(x, 200, scale=3), atol=1e-9)


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"sd": "Normal(0, 1)"}, "must be above 0"),
        ({"additive_share": "Gamma(2, 2)"}, "between 0 and 1"),
        ({"age": "Student(3)"}, "StudentT"),
        ({"age": "StudentT(df=3)"}, "It takes nu"),
        ({"age": "StudentT(nu=-3)"}, "with those parameters"),
        ({"age": "Poisson(3)"}, "no such continuous"),
        ({"age": "Normal(mu=print(1))"}, "numbers for its parameters"),
    ],
)
def test_a_prior_that_cannot_be_one_is_refused(survey, priors, words):
    with pytest.raises(sl.InputError, match=words):
        sl.maihda(f"y ~ age + {STRATA}", survey(), sampler="pymc", priors=priors)


@pytest.mark.parametrize("kind", ["null", "adjusted", "joint"])
def test_pymcs_tools_work_on_the_model(survey, kind):
    data = survey(200)
    model = sl.maihda(f"event ~ age + {STRATA}", data, method="ml").to_pymc(kind).copy()
    assert model.coords["stratum"][0] == "female × a"
    assert model.rvs_to_values[model["y"]].eval().tolist() == data.event.tolist()
    assert "effect_stratum" in pm.model_to_graphviz(model).source
    fixed = {
        "coefficient": np.eye(len(model.coords["term"]))[0],
        "sd_total" if kind == "joint" else "sd_stratum": 0.0,
    }
    drawn = pm.sample_prior_predictive(
        100, pm.do(model, fixed), random_seed=1, compile_kwargs={"mode": UNCOMPILED}
    )
    assert float(drawn["prior_predictive"]["y"].mean()) == pytest.approx(special.expit(1), abs=0.01)
    assert len(pm.observe(model, {"z_stratum": np.zeros(6)}).observed_RVs) == 2


TRIALS = {
    "single": lambda **o: sl.prevented_fraction(
        vaccinated=(4, 24), control=(12, 28), priors={"control": "Beta(2, 3)"}, **o
    ),
    "incidence": lambda **o: sl.incidence_pf(vaccinated=(8, 2.2), control=(30, 2.1), **o),
    "stratified": lambda **o: sl.stratified_pf(
        vaccinated=[(3, 30), (8, 40), (1, 25)], control=[(9, 30), (15, 38), (6, 20)], **o
    ),
    "clustered": lambda **o: sl.clustered_pf(
        vaccinated=[(1, 12), (3, 10), (0, 9)], control=[(7, 11), (3, 10), (8, 12)], **o
    ),
}


@pytest.mark.usefixtures("without_numba")
@pytest.mark.parametrize("design", TRIALS)
def test_a_trials_plain_model_has_the_results_posterior(design, tmp_path):
    TRIALS[design](method="bayes", seed=1).save(tmp_path / "pf.nc")
    result = sl.load(tmp_path / "pf.nc")
    drawn = pm.sample(2000, chains=2, random_seed=1, target_accept=0.95, quiet=True, model=result.to_pymc())[
        "posterior"
    ]
    for name in set(drawn.data_vars) & set(result.tree["posterior"].data_vars):
        ours, theirs = (each[name].to_numpy().ravel() for each in (result.tree["posterior"], drawn))
        assert stats.ks_2samp(ours, theirs).statistic < 0.06, name


def test_the_plain_model_of_pairs_has_the_results_dirichlet_posterior():
    result = sl.paired_pf(both=5, control_only=17, vaccinated_only=3, neither=9, method="bayes", seed=1)
    model, posterior = result.to_pymc(), stats.dirichlet(np.array([5, 3, 17, 9]) + 0.5)
    drawn, density = posterior.rvs(4000, random_state=1), constrained_density(model)
    gaps = [density({"p": each}) - posterior.logpdf(each) for each in drawn[:5]]
    np.testing.assert_allclose(gaps, gaps[0])
    fraction = pytensor.function([model["p"]], model["pf"], mode="AS_WRITTEN")
    expected = [float(fraction(each)) for each in drawn]
    assert stats.ks_2samp(result.tree["posterior"]["pf"].to_numpy().ravel(), expected).statistic < 0.04


@pytest.mark.parametrize("options", [{}, {"resample": "clusters"}, {"priors": {"concentration": 4}}])
def test_a_mitigated_fractions_plain_model_has_the_results_posterior(options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"pen": np.arange(60) // 10, "arm": np.tile(["vac", "con"], 30)})
    data["score"] = rng.poisson(2 + (data.arm == "con"))
    results = [
        sl.mitigated_fraction(
            "score ~ arm + pen", data, vaccinated="vac", control="con", method="bayes", seed=1, **options
        )
    ]
    if "resample" not in options:
        results.append(
            sl.paired_mf(control_worse=9, tied=0, vaccinated_worse=4, method="bayes", seed=1, **options)
        )
    for result in results:
        drawn = pm.draw(result.to_pymc()["mf"], 2000, random_seed=1, mode=UNCOMPILED)
        assert stats.ks_2samp(drawn, result.tree["posterior"]["mf"].to_numpy().ravel()).pvalue > 1e-3
