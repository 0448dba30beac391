import ctypes
import gc
import itertools
import math
import os
from contextlib import suppress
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

# No compiler may be needed. Where there is one, PyTensor would take seconds over each constant that it folds.
# Nor need it record the Python stack of every variable that it makes.
_FLAGS = ["cxx=", "traceback__limit=0", os.environ.get("PYTENSOR_FLAGS")]
os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, _FLAGS))

# With PyMC and Numba loaded, Python would otherwise search millions of objects for garbage every second.
gc.set_threshold(100_000, 20, 50)


def pytest_collection_finish():
    gc.freeze()  # what the imports made is never garbage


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


@pytest.fixture
def without_numba(monkeypatch):
    """Let `pm.sample` have its density from our own compiler, as Numba needs up to half a minute a model.

    The model, `pm.sample` and nutpie are the real ones, and Numba still takes what our compiler cannot.
    """
    import nutpie
    import pytensor

    from stratalens.bayes.native.program import UnsupportedGraphError
    from stratalens.bayes.plain.named_distributions import UNCOMPILED

    with_numba = nutpie.compile_pymc_model

    def compile_model(model, var_names=None, **options):
        with suppress(UnsupportedGraphError), pytensor.config.change_flags(mode=UNCOMPILED, cxx=""):
            return _for_nutpie(model, var_names)
        return with_numba(model, var_names=var_names, **options)

    monkeypatch.setattr(nutpie, "compile_pymc_model", compile_model)


def _for_nutpie(model, var_names):
    """The compiled density is first held to PyTensor's own evaluation of it."""
    import pymc as pm
    import pytensor
    from nutpie import _lib
    from nutpie.compiled_pyfunc import from_pyfunc

    from stratalens.bayes.native.compiler import compile_graph
    from stratalens.bayes.native.density import LogDensity

    point = model.initial_point(0)
    start = np.concatenate([np.ravel(point[each.name]) for each in model.value_vars])
    kept = [each for each in model.unobserved_RVs if var_names is None or each.name in var_names]
    graphs = [model.logp(), *model.replace_rvs_by_values(kept)]
    shared = [each for each in pytensor.graph.traversal.graph_inputs(graphs) if hasattr(each, "get_value")]
    graphs = pytensor.graph.graph_replace(
        graphs, {each: pytensor.tensor.constant(each.get_value()) for each in shared}
    )
    (density, *values), position = pm.pytensorf.join_nonshared_inputs(point, graphs, model.value_vars)
    stable = pm.pytensorf.rewrite_pregrad(density)
    code = compile_graph(position, [], stable, pytensor.grad(stable, position))

    def jittered(seed):
        return start + np.random.default_rng(seed).uniform(-1, 1, len(start))

    size, ours = len(start), LogDensity(code, {}, len(start))
    for x in map(jittered, range(3)):
        assert ours(x)[0] == pytest.approx(density.eval({position: x}))
    names, expand = [each.name for each in kept], pytensor.function([position], values, trust_input=True)
    shapes, numbers = [each.shape for each in expand(start)], ctypes.POINTER(ctypes.c_double)

    is_tuning = None

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_size_t, ctypes.c_size_t, numbers, numbers, ctypes.c_void_p)
    def store_draw(size, length, x, draw, _):
        if next(is_tuning):  # and so will be thrown away
            return 0
        found = expand(np.ctypeslib.as_array(x, [size]).copy())
        np.ctypeslib.as_array(draw, [length])[:] = np.concatenate([np.ravel(each) for each in found])
        return 0

    def make_sampler(settings, _mean, _cores, *others):
        """The chains take turns on one core, as they share the density's memory."""
        nonlocal is_tuning
        lengths = settings.as_dict()["settings"]
        is_tuning = itertools.cycle([True] * lengths["num_tune"] + [False] * lengths["num_draws"])
        length, callback = sum(map(math.prod, shapes)), ctypes.cast(store_draw, ctypes.c_void_p).value
        log_density = _lib.LogpFunc(ours.library.address("log_density"), ours.table, ours)
        functions = log_density, _lib.ExpandFunc(size, length, callback, ours.table, store_draw)
        layout = compiled._variables, size, compiled._dim_sizes, compiled.coords
        return _lib.PySampler.from_pymc(
            settings, 1, _lib.PyMcModel(*functions, *layout, jittered, None), *others
        )

    coords = {name: pd.Index(each) for name, each in model.coords.items()}
    dims = {name: tuple(each) for name, each in model.named_vars_to_dims.items() if name in names}
    compiled = from_pyfunc(
        size, None, None, [np.dtype(float)] * len(names), shapes, names, coords=coords, dims=dims
    )
    object.__setattr__(compiled, "_make_sampler", make_sampler)
    return compiled
