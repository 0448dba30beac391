"""Measure how often the 95% intervals of rates, pairs, odds, differences and hazards hold the truth.

    python benchmarks/vaccine_coverage.py [trials]

Each line gives the share of simulated trials whose interval holds the truth, the share whose lower limit of
efficacy is above it (2.5% is due), and the share with no interval, which the first two leave out.
"""

import sys
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr, logit

import stratalens as sl
from stratalens.prevented.classical import ClassicalOptions, fit_methods
from stratalens.prevented.difference import classical_difference
from stratalens.prevented.trial import from_counts, from_pairs

ARMS = {"vaccinated": 1, "control": 0}


def ratios(trial, methods, truth):
    """Each method's limits of PF, less the truth."""
    fits = fit_methods(trial, ClassicalOptions(methods))
    return {method: 1 - np.array(fit.limits(0.95)[::-1]) - truth for method, fit in fits.items()}


def difference(trial, method, truth):
    fit = fit_methods(trial, ClassicalOptions([method]))[method]
    return {"difference": np.array(classical_difference(trial, fit, 0.95)[1:]) - truth}


def missed(result, truth, row="pf"):
    return result.summary().loc[row, ["lower", "upper"]].to_numpy(float) - truth


def posterior(function, rng, truth, *arguments, **options):
    return {
        "bayes": missed(
            function(*arguments, **options, method="bayes", draws=250, seed=int(rng.integers(2**31))), truth
        )
    }


def rates(expected, rng):
    """PF 0.7, with the controls' cases expected in each stratum."""
    arms = [
        np.column_stack([rng.poisson(np.multiply(expected, each)), np.ones(len(expected))])
        for each in (0.3, 1)
    ]
    trial = from_counts("incidence", *arms)
    return ratios(trial, ["score", "exact", "mid-p", "mh"], 0.7) | difference(
        trial, "score", 0.7 * np.mean(expected)
    )


def rates_by_posterior(rng):
    vaccinated, control = ([(y, 1.0) for y in rng.poisson(np.array([4, 10, 16]) * each)] for each in (0.3, 1))
    return posterior(sl.incidence_pf, rng, 0.7, vaccinated=vaccinated, control=control)


def pairs(rng):
    """25 pairs with the risks 0.24 and 0.6."""
    trial = from_pairs(*rng.multinomial(25, [0.2, 0.04, 0.4, 0.36]))
    return ratios(trial, ["wald", "score"], 0.6) | difference(trial, "score", 0.36)


def sampled(coverages, size, rng):
    """As many cases as controls in each stratum, with an odds ratio of 0.4."""
    cases, controls = rng.binomial(size, [expit(logit(coverages) + np.log(0.4)), coverages])
    return np.column_stack([cases, controls]), size - np.column_stack([cases, controls])


def odds(coverages, size, rng):
    return ratios(from_counts("case-control", *sampled(coverages, size, rng)), ["mh", "exact", "mid-p"], 0.6)


def odds_by_posterior(rng):
    vaccinated, unvaccinated = sampled([0.2, 0.3, 0.5, 0.7], 15, rng)
    return posterior(sl.case_control_pf, rng, 0.6, vaccinated=vaccinated, unvaccinated=unvaccinated)


def risks(controls, size, rng):
    arms = [
        np.column_stack([rng.binomial(size, np.multiply(controls, each)), [size] * len(controls)])
        for each in (0.4, 1)
    ]
    return difference(from_counts("stratified", *arms), "mh", 0.6 * np.mean(controls))


def clusters(count, rng):
    """Clusters of 4 to 12 with an ICC of 0.2, and the risks 0.24 and 0.6."""
    sizes = rng.integers(4, 13, (2, count))
    arms = [
        np.column_stack([rng.binomial(n, rng.beta(4 * p, 4 - 4 * p, count)), n])
        for n, p in zip(sizes, (0.24, 0.6), strict=True)
    ]
    return difference(from_counts("clustered", *arms), "tau", 0.36)


def three_arms(rng):
    """The limits are those of the arm that is furthest out, so that all three must hold."""
    *vaccinated, control = ((x, 30) for x in rng.binomial(30, [0.42, 0.3, 0.18, 0.6]))
    result = sl.prevented_fraction(vaccinated=dict(enumerate(vaccinated)), control=control, simultaneous=True)
    limits = result.summary()[["lower", "upper"]].to_numpy()[:3] - [[0.3], [0.5], [0.7]]
    return {"mn": np.array([limits[:, 0].max(), limits[:, 1].min()])}


def challenge(pens, rng):
    """Pens of 8, each in one arm, seen daily for 28 days. The population's hazard ratio is 0.4 throughout."""
    pen = np.repeat(np.arange(pens or 10), 8)
    latent = np.sqrt(0.2) * rng.normal(size=pen.max() + 1)[pen] + np.sqrt(0.8) * rng.normal(size=len(pen))
    hazard = -log_ndtr(latent if pens else rng.normal(size=len(pen))) / 0.4 ** (pen % 2)
    day = np.ceil(2 + 18 * hazard**1.5)
    return pd.DataFrame({"pen": pen, "tx": pen % 2, "day": np.minimum(day, 28), "ill": day <= 28})


def hazards(pens, rng):
    formula = "Surv(day, ill) ~ tx" + " + cluster(pen)" * bool(pens)
    analyse = partial(sl.survival_pf, formula, challenge(pens, rng), **ARMS)
    result = analyse(method="wald" if pens else ["wald", "score"], periods=[9])
    found = {
        "wald": missed(result, 0.6),
        "second period": result.periods()[["pf_lower", "pf_upper"]].to_numpy()[1] - 0.6,
    }
    found["controls' curve at day 20"] = result.survival(20).loc["control"].to_numpy()[0, 1:] - np.exp(-1)
    if pens:
        return found | {f"wald, df={pens - 2}": missed(analyse(df=pens - 2), 0.6)}
    return found | {"score": missed(result, 0.6, "pf[score]")} | posterior(analyse, rng, 0.6)


def frailties(rng):
    """12 pens of 8, each in one arm, whose log hazards have an SD of 0.5. Within pens the HR is 0.4."""
    pen = np.repeat(np.arange(12), 8)
    day = np.ceil(
        2 + 18 * (rng.exponential(size=96) / 0.4 ** (pen % 2) / rng.lognormal(0, 0.5, 12)[pen]) ** 1.5
    )
    data = pd.DataFrame({"pen": pen, "tx": pen % 2, "day": np.minimum(day, 28), "ill": day <= 28})
    formula, seed = "Surv(day, ill) ~ tx + cluster(pen)", int(rng.integers(2**31))
    return {
        "bayes": missed(
            sl.survival_pf(formula, data, **ARMS, method="bayes", chains=2, seed=seed, progress=False), 0.6
        )
    }


# Each has its share of the trials, as some take far longer than others.
SCENARIOS = {
    "rates, 10 control cases expected": (partial(rates, [10]), 1),
    "rates, 30 in 3 strata": (partial(rates, [4, 10, 16]), 1),
    "rates, 30 in 3 strata, posterior": (rates_by_posterior, 0.5),
    "25 pairs": (pairs, 1),
    "40 cases and 40 controls": (partial(odds, [0.4], 40), 0.5),
    "15 and 15 in each of 4 strata": (partial(odds, [0.2, 0.3, 0.5, 0.7], 15), 0.5),
    "15 and 15 in each of 4 strata, posterior": (odds_by_posterior, 0.5),
    "risks, 20 an arm": (partial(risks, [0.6], 20), 1),
    "risks, 6 an arm in 5 strata": (partial(risks, [0.2, 0.4, 0.6, 0.7, 0.9], 6), 1),
    "risks, 6 clusters an arm": (partial(clusters, 6), 1),
    "3 arms of 30, simultaneous": (three_arms, 0.5),
    "hazards, 40 an arm": (partial(hazards, 0), 0.25),
    "hazards, 12 pens": (partial(hazards, 12), 0.25),
    "hazards, 40 pens": (partial(hazards, 40), 0.25),
    "hazards, 12 pens, posterior": (frailties, 0.075),
}


def main(trials=2000):
    for place, (name, (scenario, share)) in enumerate(SCENARIOS.items()):
        rng, found = np.random.default_rng([1, place]), defaultdict(list)
        for _ in range(count := round(trials * share)):
            for method, limits in scenario(rng).items():
                found[method].append(limits)
        for method, limits in found.items():
            lower, upper = np.array([each for each in limits if not np.isnan(each).any()]).T
            shares = np.mean((lower <= 0) & (upper >= 0)), np.mean(lower > 0), 1 - len(lower) / count
            print(
                f"{name:<42}{method:<26}{count:>6}" + "".join(f"{each:8.1%}" for each in shares), flush=True
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
