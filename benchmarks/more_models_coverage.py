"""Coverage of 95% intervals in the unequal-variance, survival, hurdle and imputed models, in sparse data.

python benchmarks/more_models_coverage.py [--cells survival] [--methods posterior] [--data-sets 200]

There are 36 strata of uneven size, a VPC near 0.25 and a PCV of 0.6. A stratum's own values are known because
the data are made here. Their coverage is the mean over strata. An interval that is withheld counts as a miss.
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import stratalens as sl

LEVELS = np.indices((2, 3, 2, 3)).reshape(4, -1).T
STRATA, PCV = "(1 | a:b:c:d)", 0.6


class Case(NamedTuple):
    """`truth` is of the summary. Each of `tables` gives a table's rows for the strata, and their truth."""

    formula: str
    data: pd.DataFrame
    options: dict[str, Any]
    truth: dict[Any, float]
    tables: dict[str, tuple[Callable[[Any], pd.DataFrame], Any]]


def people(count: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    weight = rng.lognormal(0, 0.8, len(LEVELS))
    stratum = np.repeat(
        np.arange(len(LEVELS)), 1 + rng.multinomial(count - len(LEVELS), weight / weight.sum())
    )
    return pd.DataFrame(LEVELS[stratum], columns=list("abcd")), stratum


def effects(variance: float, rng: np.random.Generator, pcv: float = PCV) -> np.ndarray:
    main = sum(rng.normal(size=3)[each] for each in LEVELS.T)
    main = (main - main.mean()) / main.std(ddof=1)
    return np.sqrt(variance) * (np.sqrt(pcv) * main + np.sqrt(1 - pcv) * rng.normal(size=len(LEVELS)))


def sds_of(result: Any) -> pd.DataFrame:
    return result.strata("adjusted").rename(
        columns={"lower": "", "upper": " ", "sd_lower": "lower", "sd_upper": "upper"}
    )


def unequal(rng: np.random.Generator, dispersion: str | None, *, by_size: bool = False) -> Case:
    data, stratum = people(400, rng)
    sds = np.exp(effects(0.16, rng, PCV if dispersion == "strata" else 1))
    if by_size:
        sds = np.where(np.bincount(stratum).argsort(kind="stable").argsort() < len(LEVELS) / 2, 2, 0.8)
    data["y"] = rng.normal(effects(0.35, rng)[stratum], sds[stratum])
    truth = {"vpc": 0.35 / (0.35 + np.mean(sds[stratum] ** 2)), "pcv": PCV, "var_stratum": 0.35}
    if dispersion == "strata" and not by_size:
        truth |= {"var_dispersion": 0.16, "dispersion_share": PCV}
    return Case(
        f"y ~ {STRATA}", data, {"dispersion": dispersion}, truth, {"sd": (sds_of, sds)} if dispersion else {}
    )


def survival(rng: np.random.Generator) -> Case:
    data, stratum = people(400, rng)
    data["x"], variance = rng.normal(size=400), np.pi**2 / 18
    hazard = np.exp(effects(variance, rng)[stratum] + 0.5 * data["x"].to_numpy() - 0.4)
    event = 10 * (rng.standard_exponential(400) / hazard) ** (1 / 1.5)
    data["time"] = np.minimum(event, np.minimum(rng.uniform(0, 30, 400), 10))
    data["y"] = event == data["time"]
    # The C of the true hazards, in a long run of people like these.
    many, times = np.tile(hazard, 6), 10 * (rng.standard_exponential(2400) / np.tile(hazard, 6)) ** (1 / 1.5)
    ends = np.minimum(times, np.minimum(rng.uniform(0, 30, 2400), 10))
    pairs = (times == ends)[:, None] & (ends[:, None] < ends)
    truth = {
        "vpc": 0.25,
        "pcv": PCV,
        "c_index_adjusted": (1 + np.sign(many[:, None] - many)[pairs].mean()) / 2,
    }
    curve = np.bincount(stratum, np.exp(-hazard * 0.5**1.5)) / np.bincount(stratum)
    tables = {"survival": (lambda a: a.survival(5, "adjusted").droplevel("time"), curve)}
    return Case(f"Surv(time, y) ~ x + {STRATA}", data, {}, truth, tables)


def hurdle(rng: np.random.Generator, family: str) -> Case:
    data, stratum = people(480, rng)
    chance, mean = special.expit(0.8 + effects(np.pi**2 / 9, rng)), np.exp(1.3 + effects(0.2, rng))
    if family == "lognormal":
        amount, within, expected = rng.lognormal(np.log(mean[stratum]), 0.8), 0.64, mean * np.exp(0.32)
    else:
        theta, amount = 1e9 if family == "poisson" else 2.0, np.zeros(480)
        while (zero := amount == 0).any():
            amount[zero] = rng.poisson(rng.gamma(theta, mean[stratum][zero] / theta))

        def truncated(mu: Any) -> Any:
            return mu / (1 - (1 + mu / theta) ** -theta)

        typical = np.exp(1.3 + 0.1)
        variance = truncated(typical) * (1 + typical / theta + typical - truncated(typical))
        within, expected = np.log1p((1 + typical / theta) ** 2 / variance), truncated(mean)
    data["y"] = amount * (rng.random(480) < chance[stratum])
    truth = {
        ("vpc", "any"): 0.25,
        ("vpc", "amount"): 0.2 / (0.2 + within),
        ("pcv", "any"): PCV,
        ("pcv", "amount"): PCV,
    }
    tables = {"mean": (lambda a: a.strata("adjusted"), chance * expected)}
    return Case(f"y ~ {STRATA}", data, {"family": f"hurdle-{family}"}, truth, tables)


def imputed(rng: np.random.Generator) -> Case:
    data = sl.simulate.maihda_data(400, vpc=0.25, pcv=PCV, missing=0.3, imputations=10, seed=rng)
    return Case(data.attrs["formula"], data, {"imputation": ".imp"}, {"vpc": 0.25, "pcv": PCV}, {})


def growth(rng: np.random.Generator) -> Case:
    data = sl.simulate.maihda_data(400, vpc=0.2, pcv=PCV, waves=4, seed=rng)
    return Case(
        data.attrs["formula"],
        data,
        {"id": "id", "time": "time"},
        {"vpc_intercept": 0.4, "vpc_slope": 0.4},
        {},
    )


CELLS: dict[str, Callable[[np.random.Generator], Case]] = {
    "noisy-small-strata": lambda rng: unequal(rng, "strata", by_size=True),
    "noisy-small-strata-ignored": lambda rng: unequal(rng, None, by_size=True),
    "strata": lambda rng: unequal(rng, "strata"),
    "dimensions": lambda rng: unequal(rng, "dimensions"),
    "survival": survival,
    "imputed": imputed,
    **{
        f"hurdle-{name}": lambda rng, name=name: hurdle(rng, name)
        for name in ("negbinomial", "poisson", "lognormal")
    },
    "growth": growth,
}


def covered(case: Case, method: str, seed: int) -> dict[Any, float]:
    copies = 5 if "imputation" in case.options else 1
    how = (
        {"chains": 1, "draws": 1000 // copies}
        if method == "posterior"
        else {"method": method, "bootstrap": 200 // copies}
    )
    try:
        result = sl.maihda(case.formula, case.data, seed=seed, progress=False, **case.options, **how)
    except sl.InputError:
        return dict.fromkeys([*case.truth, *case.tables], 0.0) | {"refused": 1.0}
    summary, labels = result.summary(), [" × ".join(map(str, each)) for each in LEVELS]
    found = {
        name: float(summary.loc[name, "lower"] <= true <= summary.loc[name, "upper"])
        for name, true in case.truth.items()
    }
    for name, (table, true) in case.tables.items():
        rows = table(result).loc[labels]
        found[name] = float(((rows["lower"] <= true) & (true <= rows["upper"])).mean())
    return found | {"refused": 0.0}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", nargs="+", default=list(CELLS))
    parser.add_argument("--methods", nargs="+", default=["posterior", "reml"])
    parser.add_argument("--data-sets", type=int, default=200)
    options = parser.parse_args()
    for cell in options.cells:
        for method in options.methods:
            cases = (CELLS[cell](np.random.default_rng([2026, k])) for k in range(options.data_sets))
            found = [
                covered(case, method, seed)
                for seed, case in enumerate(cases)
                if method == "posterior" or case.options.get("dispersion") != "strata"
            ]
            if found:
                shares = ", ".join(
                    f"{name} {np.mean([each[name] for each in found]):.3f}" for name in found[0]
                )
                print(f"{cell}, {method}: {shares}", flush=True)


if __name__ == "__main__":
    main()
