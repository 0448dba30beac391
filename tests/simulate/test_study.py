import os
import signal
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import stratalens as sl


def normal_study(shift=0.0, spread=1.0, watch=None, **options):
    """The z interval for a mean, at its right width and at half of it."""

    def generate(rng, n, mean, replicate):
        if watch:
            watch(replicate)
        return rng.normal(mean + shift, 1, n)

    def interval(factor):
        return lambda sample: {
            "mean": sample.mean() + factor * 1.959964 / np.sqrt(len(sample)) * np.array([0, -1, 1])
        }

    defaults = {"replicates": 30, "seed": 1, "scenarios": {"n": [4, 25], "mean": [0, 0.5]}}
    methods = {"right": interval(spread), "narrow": interval(0.5)}
    return sl.simulate.study(generate, methods, truth=lambda n, mean: {"mean": mean}, **defaults | options)


def test_every_measure_has_its_closed_form_within_its_monte_carlo_error():
    found = normal_study(replicates=1500)
    for (n, mean, method, _), row in found.table().iterrows():
        z, shift = 1.959964 * {"right": 1, "narrow": 0.5}[method], mean * np.sqrt(n)
        coverage = 2 * stats.norm.cdf(z) - 1
        expected = {
            "coverage": coverage,
            "bias": 0,
            "rmse": n**-0.5,
            "power": stats.norm.cdf(-z + shift) + stats.norm.cdf(-z - shift),
        }
        for name, value in expected.items():
            assert abs(row[name] - value) < 4 * row[f"{name}_mcse"]
        errors = {"coverage": np.sqrt(coverage * (1 - coverage)), "bias": n**-0.5, "rmse": (2 * n) ** -0.5}
        for name, value in errors.items():
            assert row[f"{name}_mcse"] == pytest.approx(value / np.sqrt(1500), rel=0.2)
        assert row.width == pytest.approx(2 * z / np.sqrt(n))
    assert found["coverage"].sel(n=25, mean=0.5, analysis="right").shape == (1,)


def test_failures_and_missing_intervals_are_counted():
    def analyse(data, replicate):
        if replicate % 5 == 0:
            raise ZeroDivisionError("no cases")
        return {"x": (0, -1, 1) if replicate % 5 > 1 else 0}

    found = sl.simulate.study(lambda rng: rng.random(), analyse, replicates=50, truth={"x": 0})
    assert found.table().iloc[0][["failure_rate", "no_interval_rate", "coverage"]].tolist() == [0.2, 0.4, 1]
    assert "failed in 10 of 50 replicates, most often with: ZeroDivisionError: no cases" in found.notes[0]
    assert "lacks an interval in 10 further" in found.notes[1]
    with pytest.raises(sl.InputError, match=r"Every replicate failed\. The first: generate: TypeError"):
        sl.simulate.study(lambda: 0, analyse, replicates=5)


def test_the_truth_travels_with_the_data_and_the_study_saves_and_plots(tmp_path):
    found = sl.simulate.study(
        sl.simulate.maihda_data,
        lambda data, seed: sl.maihda(data.attrs["formula"], data, method="reml", bootstrap=50, seed=seed),
        scenarios={"vpc": [0.1, 0.4], "n": {"small": 300}},
        quantities=["vpc"],
        replicates=5,
        seed=1,
    )
    assert found.tree["replicates"]["truth"].values[:, 0, 0, 0].tolist() == [0.1, 0.4]
    assert abs(found["bias"]).max() < 0.1
    found.save(tmp_path / "a.nc")
    loaded = sl.load(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(loaded.summary(), found.summary())
    assert loaded.plot("bias").axes[0].lines[0].get_xdata().tolist() == found["bias"].values.ravel().tolist()


def test_an_interrupted_study_resumes_with_nothing_lost(tmp_path):
    def interrupt(replicate):
        if replicate == 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        normal_study(watch=interrupt, checkpoint=(path := tmp_path / "study.jsonl"))
    with path.open("a") as file:
        file.write('{"scenario": 0, "repli')
    seen = []
    resumed = normal_study(watch=seen.append, checkpoint=path, seed=None)
    assert sorted(seen) == sorted(
        [0, *range(20, 30)] * 4
    )  # the first of each scenario is run again as a check
    assert resumed.tree.identical(normal_study().tree)
    assert normal_study(checkpoint=path, replicates=40).tree.identical(normal_study(replicates=40).tree)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed"),
        ({"scenarios": {"n": [4], "mean": [0]}}, "scenarios"),
        ({"level": 0.9}, "level"),
        ({"shift": 1}, "other data"),
        ({"spread": 2}, "'right' now gives"),
    ],
)
def test_the_checkpoint_of_another_study_is_refused_and_kept(tmp_path, change, message):
    normal_study(checkpoint=(path := tmp_path / "study.jsonl"), replicates=3)
    before = path.read_bytes()
    with pytest.raises(sl.InputError, match=f"another study.*{message}"):
        normal_study(checkpoint=path, **change)
    assert path.read_bytes() == before


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    (path := tmp_path / "data.csv").write_text("a,b\n1,2\n")
    with pytest.raises(sl.InputError, match="not a study's checkpoint"):
        normal_study(checkpoint=path)
    assert path.read_text() == "a,b\n1,2\n"


def test_a_process_pool_gives_the_same_figures():
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        assert normal_study(executor=pool).tree.identical(normal_study().tree)


def test_a_dask_cluster_gives_the_same_figures_though_a_worker_dies(tmp_path, survey):
    marker = tmp_path / "died"

    def die_once(replicate):
        if replicate == 15 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path,
    }
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        assert normal_study(watch=die_once, executor=client).tree.identical(normal_study().tree)
        assert marker.exists()
        call = {
            "formula": "y ~ (1 | sex:race:edu)",
            "data": survey(),
            "group": "smoker",
            "method": "reml",
            "bootstrap": 50,
            "seed": 1,
        }
        assert sl.maihda(**call, executor=client.get_executor()).summary().equals(sl.maihda(**call).summary())
