"""Where the collapsed sampler cannot run, PyMC's own does, with a note."""

import numpy as np
import pytest

import stratalens as sl
from stratalens.bayes.collapsed import compiled, graph, nuts
from stratalens.bayes.collapsed.sampling import sample_posterior
from stratalens.bayes.posterior import SamplerUnavailableError
from stratalens.bayes.vaccine.mixed import clustered_model
from stratalens.core.running import silent

VACCINATED, CONTROL = np.array([[1.0, 25], [3, 30], [8, 40]]), np.array([[6.0, 20], [9, 30], [15, 38]])


def codes(result):
    return [note.code for note in result._notes()]


@pytest.fixture
def other_nutpie(monkeypatch):
    """A release that has renamed what we use."""
    monkeypatch.setattr(nuts, "_native_sampler", object)


@pytest.mark.usefixtures("without_numba")
def test_a_maihda_is_then_what_sampler_pymc_gives(survey, other_nutpie):
    options = {"draws": 100, "chains": 2, "seed": 1}
    fallen = sl.fit_maihda("y ~ age + (1 | sex:race:edu)", survey(300), **options)
    asked = sl.fit_maihda("y ~ age + (1 | sex:race:edu)", survey(300), sampler="pymc", **options)
    np.testing.assert_allclose(fallen.summary(), asked.summary())
    assert set(codes(fallen)) - set(codes(asked)) == {"sampled-by-pymc"}
    assert "nutpie: 'object' object has no attribute" in " ".join(fallen.notes)


@pytest.mark.usefixtures("without_numba")
def test_a_trial_then_has_the_same_posterior(monkeypatch):
    arms = {
        "vaccinated": VACCINATED.tolist(),
        "control": CONTROL.tolist(),
        "method": "bayes",
        "seed": 1,
        "chains": 2,
    }
    usual = sl.stratified_pf(**arms).summary().dropna(subset="lower")
    monkeypatch.setattr(nuts, "_native_sampler", object)
    fallen = sl.stratified_pf(**arms)
    assert "sampled-by-pymc" in codes(fallen)
    found = fallen.summary().dropna(subset="lower")
    for side in ("lower", "upper"):
        error = np.hypot(found[f"mcse_{side}"], usual[f"mcse_{side}"])
        assert ((found[side] - usual[side]).abs() < 4 * error).all()


def sample(report=silent):
    return sample_posterior(*clustered_model(VACCINATED, CONTROL, None), 50, 2, 1, report)


def test_a_graph_that_cannot_be_compiled_is_such_a_case(monkeypatch, tmp_path):
    monkeypatch.setenv("STRATALENS_CACHE", str(tmp_path))
    monkeypatch.setattr(compiled, "_LOADED", {})
    monkeypatch.delattr(graph.pm.pytensorf, "rewrite_pregrad")
    with pytest.raises(SamplerUnavailableError, match=r"PyTensor: .*rewrite_pregrad"):
        sample()


def test_a_nutpie_that_misreads_the_density_is_such_a_case(monkeypatch):
    column = nuts._column
    monkeypatch.setattr(nuts, "_column", lambda batch, name: column(batch, name) + (name == "logp"))
    with pytest.raises(SamplerUnavailableError, match="do not have the density"):
        sample()


def test_an_error_of_the_users_own_report_is_not():
    def report(task, share):
        if share:
            raise LookupError("stop")

    with pytest.raises(LookupError, match="stop"):
        sample(report)
