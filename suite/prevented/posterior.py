"""The posterior of the prevented fraction, for each design."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats
from stratalens.core.data.columns import distinct_numerals
from stratalens.core.errors import InputError
from stratalens.core.estimands.efficacy import prevented_fraction, risk_ratio
from stratalens.core.results.notes import Note, Notes, remark
from stratalens.core.results.result import as_chains
from stratalens.core.running import ProgressOption, choose_seed, reporting, require_draws, stream
from stratalens.frequentist.prevented.conditional import Conditional
from stratalens.frequentist.prevented.incidence import Rates
from stratalens.frequentist.prevented.odds import mantel_haenszel_odds
from stratalens.prevented.cautions import uninformative_strata
from stratalens.prevented.trial import Trial
from stratalens.vaccine.thresholds import checked_thresholds

FEW_GROUPS = 5
_STRATIFIED = remark(
    "stratified-estimands",
    "The prevented fraction is that of the vaccine's mean effect over strata like these. That in these very "
    "strata (`pf_overall`) weights them by their subjects, and that in a new stratum (`pf_new`) is a "
    "prediction.",
)
_CLUSTERED = remark(
    "clustered-estimands",
    "Each arm's risk is its mean over clusters like these.",
)


class PosteriorPF(NamedTuple):
    """The groups of a result's tree, its notes and details, and the lines that say how it was made."""

    groups: dict[str, xr.Dataset]
    notes: list[str]
    details: dict[str, Any]
    facts: list[str]


def posterior_pf(
    design: str,
    vaccinated: Floats,
    control: Floats,
    *,
    priors: Mapping[str, str] | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    threshold: float | Sequence[float] = 0.0,
    progress: ProgressOption = True,
    labels: Sequence[str] | None = None,
) -> PosteriorPF:
    """Each arm has a row (cases, subjects or time) for each stratum or cluster; `labels` name the strata.

    For pairs, the arms' rows are (both, vaccinated only) and (control only, neither).
    """
    require_draws(draws, chains)
    thresholds = checked_thresholds(threshold, "pf")
    trial = Trial(
        design, np.asarray(vaccinated, dtype=float), np.asarray(control, dtype=float), list(labels or [])
    )
    seed, arms = choose_seed(seed), trial.arms
    if design in {"stratified", "clustered"}:
        risks, others, record, notes = _hierarchical(design, arms, priors, draws, chains, seed, progress)
        quantities = _of_arms(trial, *risks.pop("")) | others
        quantities |= {f"pf_{name}": prevented_fraction(risk_ratio(*each)) for name, each in risks.items()}
        model = "Hierarchical logistic model"
    else:
        quantities, chosen = _without_a_sampler(trial, priors, chains * draws, stream(seed))
        record, notes = {"priors": chosen}, list(uninformative_strata(trial) if trial.has_strata else [])
        model = (
            "Posterior from the conditional likelihood" if is_conditional(trial) else "Conjugate posterior"
        )
    if design != "case-control":
        notes += prior_bound_notes(*trial.totals[:, 0])
    elif not 0 < mantel_haenszel_odds(*arms)[0] < np.inf:
        notes.append(
            Note("empty-cell", "A cell is empty, so on at least one side the prior alone bounds the PF.")
        )
    samples = xr.Dataset(
        {name: (("sample", "stratum")[: each.ndim], each) for name, each in quantities.items()}
    )
    if "stratum" in samples.dims:
        samples.coords["stratum"] = list(labels or map(str, range(1, len(arms[0]) + 1)))
    details = {"seed": seed, "draws": draws, "chains": chains, "fit": record, "priors": dict(priors or {})}
    groups = posterior_groups(samples, thresholds, chains, by_mcmc="r_hat" in record)
    return PosteriorPF(groups, notes, details, posterior_facts(model, details))


def is_conditional(trial: Trial) -> bool:
    """Whether the posterior is that of one ratio, given the cases in each stratum."""
    return trial.design == "case-control" or (trial.design == "incidence" and trial.has_strata)


def prior_bound_notes(*cases: float) -> list[Note]:
    """The note on an arm with no case."""
    if min(cases):
        return []
    some = "An arm has no case, so on one side the prior alone bounds the PF."
    return [Note("no-case", some if max(cases) else "There is no case at all, so the PF is the prior's.")]


def posterior_groups(
    samples: xr.Dataset, thresholds: Sequence[float], chains: int, *, by_mcmc: bool
) -> dict[str, xr.Dataset]:
    """The medians, the probabilities above the thresholds, the draws, and their diagnostics."""
    estimate = samples.median("sample")
    above = [np.mean(samples["pf"].to_numpy() > each) for each in thresholds]
    estimate["probability_above"] = xr.DataArray(above, coords={"threshold": distinct_numerals(thresholds)})
    groups = {"estimate": estimate, "posterior": as_chains(samples, chains)}
    if by_mcmc:
        from stratalens.bayes.diagnostics import diagnose

        groups["diagnostics"] = diagnose(groups["posterior"])
    return groups


def posterior_facts(model: str, details: Mapping[str, Any]) -> list[str]:
    """The lines on the draws and the priors."""
    record, size = details["fit"], "{chains} × {draws:,} draws (seed {seed})".format(**details)
    how = f"{model}: medians from {size}"
    if "r_hat" in record:
        how = f"{model}: posterior medians from {size}; "
        how += f"{record['divergences']} divergences, highest R-hat {record['r_hat']:.3f}"
    return [how, f"Priors: {'; '.join(f'{key} {text}' for key, text in record['priors'].items())}"]


def _of_arms(trial: Trial, vaccinated: Floats, control: Floats) -> dict[str, Floats]:
    ratio = risk_ratio(vaccinated, control)
    return {
        "pf": prevented_fraction(ratio),
        "rr": ratio,
        f"{trial.measure}_vaccinated": vaccinated,
        f"{trial.measure}_control": control,
    }


def _without_a_sampler(
    trial: Trial, priors: Mapping[str, str] | None, count: int, rng: np.random.Generator
) -> tuple[dict[str, Floats], dict[str, str]]:
    """Exact draws of each quantity, and the priors as text."""
    from stratalens.bayes.vaccine import conditional, conjugate

    if trial.design == "case-control":
        ratio, chosen = conditional.ratios(
            Conditional.of_odds(*trial.arms).log_likelihood, priors, count, rng
        )
        return {"pf": prevented_fraction(ratio), "or": ratio}, chosen
    if trial.has_strata:
        likelihood = Conditional.of_rates(Rates.with_cases(*trial.arms)).log_likelihood
        found = conditional.rates(likelihood, *trial.arms, priors, count, rng)
    else:
        samplers = {"single": conjugate.risks, "incidence": conjugate.rates, "paired": conjugate.paired_risks}
        found = samplers[trial.design](np.concatenate(trial.arms), priors, count, rng)
    return _of_arms(trial, found.vaccinated, found.control), found.priors


def _hierarchical(
    design: str,
    arms: tuple[Floats, Floats],
    priors: Mapping[str, str] | None,
    draws: int,
    chains: int,
    seed: int,
    progress: ProgressOption,
) -> tuple[dict[str, Floats], dict[str, Floats], dict[str, Any], list[str]]:
    stratified, fewest = design == "stratified", min(map(len, arms))
    if stratified and fewest < 2:
        raise InputError(
            "A hierarchical model needs two or more strata.", "For one table use prevented_fraction."
        )
    with reporting(progress) as report:
        report("Loading the sampler", 0.0)
        from stratalens.bayes.vaccine.hierarchical import Sampling, clustered_trial, stratified_trial

        sampling = Sampling(priors, draws, chains, seed, report)
        found = (
            stratified_trial(*arms, sampling, stream(seed, 0))
            if stratified
            else clustered_trial(*arms, sampling)
        )
    notes = Notes([_STRATIFIED if stratified else _CLUSTERED, *found.posterior.notes])
    if fewest < FEW_GROUPS:
        notes.warn(
            "few-groups",
            f"With only {fewest} {'strata' if stratified else 'clusters in an arm'}, the interval's width "
            "rests on the prior for their SD (`sd`).",
        )
    return found.risks, {"sd_effect" if stratified else "sd_cluster": found.sd}, found.posterior.record, notes
