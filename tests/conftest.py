from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

# The same examples on every run, and no deadline, which a busy machine would miss.
settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each file on one worker, and the files that first compile a model on the same one.

    On a new machine compiling is most of the time, and two workers would each do all of it.
    """
    for item in items:
        compiles = item.path.parent.name == "bayes" or item.path.name == "test_bayes_reference.py"
        compiles &= (
            item.path.name != "test_plain_models.py"
        )  # PyMC's own sampler shares nothing with the rest
        item.add_marker(pytest.mark.xdist_group("compiling" if compiles else item.path.stem))


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of reference data and answers that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def survey():
    """A maker of small surveys: 24 strata of uneven size, a covariate, and one outcome for each family."""

    def make(rows=600, seed=0, interaction=0.4):
        rng = np.random.default_rng(seed)
        sex, race = rng.choice(2, rows), rng.choice(3, rows, p=[0.5, 0.3, 0.2])
        edu = rng.choice(4, rows, p=[0.4, 0.3, 0.2, 0.1])
        age = rng.integers(18, 80, rows)
        effects = rng.normal(0, interaction, (2, 3, 4))
        eta = 0.6 * sex + np.array([0, 0.5, -0.4])[race] + 0.3 * edu + effects[sex, race, edu] - 0.8
        eta = eta + 0.01 * (age - 50)
        latent = eta + rng.logistic(size=rows)
        return pd.DataFrame(
            {
                "sex": np.array(["female", "male"])[sex],
                "race": np.array(["a", "b", "c"])[race],
                "edu": edu + 1,
                "age": age,
                "smoker": rng.choice(["no", "yes"], rows),
                "y": 50 + 10 * (eta + rng.normal(size=rows)),
                "event": (latent > 0).astype(int),
                "rating": pd.cut(
                    latent, [-np.inf, -1, 0, 1.5, np.inf], labels=["poor", "fair", "good", "best"]
                ),
                "visits": rng.poisson(np.exp(eta + 1) * rng.gamma(2, 1 / 2, rows)),
            }
        )

    return make
