import gc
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

# With PyMC and Numba loaded, Python would otherwise search millions of objects for garbage every second.
gc.set_threshold(100_000, 20, 50)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each file on one worker, so that its fits are made once.

    PyMC's own sampler compiles for long, so the files that use it share a worker and what that has compiled.
    """
    for item in items:
        is_pymcs = item.path.stem in {"test_plain_models", "test_fallback"} or "pymc.md" in item.name
        item.add_marker(pytest.mark.xdist_group("pymc" if is_pymcs else item.path.stem))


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
