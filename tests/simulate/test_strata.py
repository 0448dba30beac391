import numpy as np
import pandas as pd
import pytest

import stratalens as sl

maihda_data = sl.simulate.maihda_data
MANY = {"a": 8, "b": 8, "c": 8}


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "negbinomial", "ordinal"])
def test_a_large_survey_shows_its_vpc_and_pcv(family):
    data = maihda_data(50_000, vpc=0.2, pcv=0.7, dimensions=MANY, skew=0.3, family=family, seed=1)
    method = "reml" if family == "gaussian" else "ml"
    found = sl.maihda(data.attrs["formula"], data, family=family, method=method).summary().estimate
    # With 512 strata the standard errors are near 0.01 and 0.025.
    assert found["vpc"] == pytest.approx(0.2, abs=0.035)
    assert found["pcv"] == pytest.approx(0.7, abs=0.08)
    assert found["var_stratum"] == pytest.approx(data.attrs["truth"]["var_stratum"], rel=0.2)


def test_like_keeps_the_strata_and_their_sizes():
    own = pd.DataFrame({"sex": list("fffmmmmmmm"), "race": list("aabaaaabbb")})
    data = maihda_data(like=own, dimensions=["sex", "race"], seed=1)
    assert data.groupby(["sex", "race"]).size().to_dict() == {
        ("f", "a"): 2,
        ("f", "b"): 1,
        ("m", "a"): 4,
        ("m", "b"): 3,
    }
    scaled = maihda_data(1000, like=own, dimensions=["sex", "race"], seed=1)
    assert scaled.groupby(["sex", "race"]).size().tolist() == pytest.approx([200, 100, 400, 300], abs=1)


@pytest.mark.parametrize("skew", [0, 0.8])
def test_skew_is_the_sd_of_the_log_sizes(skew):
    sizes = maihda_data(102_400, dimensions=MANY, skew=skew, seed=1).groupby(list(MANY)).size()
    assert (len(sizes), sizes.sum()) == (512, 102_400)
    assert np.log(sizes).std() == pytest.approx(skew, rel=0.12, abs=1e-9)


def test_a_context_has_its_share():
    data = maihda_data(100_000, vpc=0, context={"school": (2000, 0.3)}, mean=5, seed=1)
    assert data.groupby("school").y.var().mean() == pytest.approx(0.7, abs=0.015)
    assert [data.y.mean(), data.y.var()] == pytest.approx([5, 1], abs=0.045)
    assert data.attrs["truth"]["vpc_context"] == 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vpc": 1.5}, "from 0 to 1"),
        ({"n": 10}, "36 strata"),
        ({"vpc": 0.6, "context": {"school": (5, 0.5)}}, "less than 1"),
        ({"context": {"school": 5}}, "levels and its share"),
        ({"dimensions": {"y": 2, "b": 2}}, "distinct names"),
        ({"like": pd.DataFrame({"a": [1, 2]})}, "names of its columns"),
        ({"family": "gausian"}, "gaussian"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(sl.InputError, match=message):
        maihda_data(**options)
