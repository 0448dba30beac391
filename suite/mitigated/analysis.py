"""The mitigated fraction: plain, clustered or nested."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from stratalens.bayes.vaccine.mitigated import fraction_draws
from stratalens.core.arrays import Floats
from stratalens.core.data.names import respelled
from stratalens.core.data.nesting import Level
from stratalens.core.errors import InputError, in_words, require_choice, require_level
from stratalens.core.estimands.efficacy import pooled_fraction
from stratalens.core.results.call import recorded
from stratalens.core.results.notes import Notes
from stratalens.core.results.result import assemble
from stratalens.core.running import ProgressOption
from stratalens.frequentist.mitigated.bootstrap import (
    cluster_acceleration,
    fraction_replicates,
    subject_acceleration,
)
from stratalens.frequentist.mitigated.rank_tables import groupings, stored_tables
from stratalens.mitigated import cautions
from stratalens.mitigated.resampling import Resampling, Threshold
from stratalens.mitigated.result import MitigatedFraction
from stratalens.mitigated.sample import Sample, read_sample, sample_details
from stratalens.several.analysis import each_comparison
from stratalens.vaccine.arms import Source
from stratalens.vaccine.disclosure import lists_responses


@recorded(private=lists_responses)
def mitigated_fraction(
    formula: str | None = None,
    data: object = None,
    *,
    vaccinated: Any,
    control: Any,
    weights: str | None = None,
    other_arms: str = "error",
    by: str | Sequence[str] | None = None,
    method: str = "bootstrap",
    resample: str | Sequence[str] | None = None,
    bootstrap: int | None = None,
    draws: int | None = None,
    priors: Mapping[str, float] | None = None,
    threshold: Threshold = None,
    simultaneous: bool = False,
    level: float = 0.95,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: ProgressOption = True,
) -> MitigatedFraction:
    """The chance that a vaccinate's disease is milder than a control's, less the chance that it is worse.

    Parameters
    ----------
    formula : str, optional
        ``"lung ~ tx"``, ``"lung ~ tx + litter"`` or ``"lung ~ tx + room/pen/litter"``. The response is a
        number, an ordered category or a labelled column's code, and larger is worse. Subjects are compared
        within the lowest level only. ``"c(lung, cough) ~ tx"`` analyses several outcomes.
    data : DataFrame or path, optional
        One row a subject, unless there are `weights`.
    vaccinated, control
        The arms' labels or codes or, without a formula, their responses. For several vaccine arms,
        `vaccinated` is a list of labels, or a dict of each arm's responses.
    weights : str, optional
        A column of frequencies: each row counts as that many subjects.
    other_arms : {"error", "drop"}
        What to do with the rows of arms that are not named.
    by : str or list of str, optional
        Levels of the nesting whose groups each get a row, such as ``mf[pen=Pen A]``.
    method : {"bootstrap", "bayes"}
        The bootstrap, or the Bayesian bootstrap.
    resample : {"clusters", "units"} or both
        By default both, if there are clusters. Clusters are those of the lowest level, drawn from one pool.
    bootstrap : int, default 10,000
        Replicates; 0 gives the estimate alone.
    draws : int, default 10,000
        Draws, for ``"bayes"``.
    priors : dict, optional
        ``{"concentration": 2}`` adds two imaginary subjects to each arm, shared evenly by the responses seen
        in either, and so pulls MF towards 0. The default, 0, is Rubin's Bayesian bootstrap.
    threshold : float or list of float, optional
        State the one-sided p-value against an overall MF of no more than each. For ``"bayes"``, where it is 0
        by default, each gives a row such as ``probability_above[0.3]``.
    simultaneous : bool
        For several arms or outcomes, widen the intervals and raise the p-values so that they hold together.
    level : float
        The level of the intervals.
    seed : int, optional
        Fixes the result, whatever the order of the rows or the number of workers.
    executor : concurrent.futures.Executor, optional
        Where the batches run.
    progress : bool or callable
        Whether to show a bar on a terminal.

    Returns
    -------
    Result
        With the row ``mf``, and the methods ``table``, ``rank_table``, ``excluded``, ``subjects`` and
        ``test``. Several arms or outcomes have rows such as ``mf[low]``, and their own results in
        ``results``.

    Examples
    --------
    >>> import stratalens as sl
    >>> m = sl.mitigated_fraction(vaccinated=[0, 1, 1, 4], control=[1, 3, 5, 6, 8], seed=1)
    >>> float(m.summary().loc["mf", "estimate"])
    0.7
    """
    require_choice("method", method, ("bootstrap", "bayes"))
    level = require_level(level)
    resampling = Resampling.check(method, bootstrap, draws, priors, threshold, seed, executor, progress)
    source = Source(formula, data, vaccinated, control, weights=weights, other_arms=other_arms)
    result: MitigatedFraction = each_comparison(
        source, simultaneous, lambda own: _analyse(read_sample(own), by, resample, resampling, level)
    )
    return result


def _analyse(
    sample: Sample,
    by: str | Sequence[str] | None,
    resample: str | Sequence[str] | None,
    resampling: Resampling,
    level: float,
) -> MitigatedFraction:
    chosen, scheme = _levels(sample, by), _scheme(sample, resample, resampling)
    tally, groups = sample.tally, groupings(sample, chosen)
    labels = [f"{each.name}={label}" for each in chosen for label in each.labels]
    observed = pooled_fraction(tally.margin, tally.pairs, groups)
    within = " in its cluster" if sample.levels else ""
    notes = Notes(sample.notes)
    cautions.warn_of_separation(notes, observed[0], within)
    resampling.warn_if_few(notes)
    for name in (each.name for each in sample.levels if each.repeats_labels):
        notes.remark(
            "repeated-labels",
            f"Labels of {name!r} repeat under different parents. Each is taken as a group of its own.",
        )
    stored, samples, cost = stored_tables(sample), None, int((tally.control + tally.vaccinated).sum())
    if resampling.bayes:
        arguments = (tally, groups, scheme, resampling.concentration)
        samples = np.concatenate(resampling.run(fraction_draws, arguments, len(tally.response)))
    elif resampling.count:
        parts = resampling.run(fraction_replicates, (tally, groups, scheme), cost)
        samples = np.concatenate([fractions for fractions, _ in parts])
        if not sample.levels:
            stored["acceleration"] = _labelled(np.array([subject_acceleration(tally)]), labels)
        else:
            stored["resampled"] = _cluster_means([totals for _, totals in parts], resampling.count)
            if scheme == ["clusters"]:
                stored["acceleration"] = _labelled(cluster_acceleration(tally, groups), labels)
    if samples is not None:
        sizes = [int(count) for codes, _ in groups for count in np.bincount(codes)]
        cautions.warn_of_undercoverage(notes, tally, bool(sample.levels), scheme, sizes)
        if resampling.thresholds and not resampling.bayes:
            notes += cautions.small_arm_notes(tally.total(tally.control), tally.total(tally.vaccinated))
        if abs(observed[0]) != 1:
            cautions.warn_of_zero_width(notes, ["mf", *(f"mf[{each}]" for each in labels)], samples, level)
        if np.isnan(samples[:, ~np.isnan(observed)]).any():
            notes.remark(
                "empty-replicates", "A replicate that drew no cluster of a group is skipped for that group."
            )
    if np.isnan(observed).any():
        notes.warn("undefined-mf", "MF is undefined for a group in which no cluster has both arms.")
    details = resampling.details(sample_details(sample), in_words(scheme) if sample.levels else "subjects")
    details |= resampling.dirichlet(tally, scheme) | {
        "nesting": [each.name for each in sample.levels],
        "by": [each.name for each in chosen],
        "within": within,
    }
    found = resampling.groups(
        _labelled(observed, labels), None if samples is None else _labelled(samples, labels)
    )
    return assemble(MitigatedFraction, found | stored, level=level, notes=notes, details=details)


def _listed(value: str | Sequence[str]) -> list[str]:
    return list(value) if np.ndim(value) else [str(value)]


def _levels(sample: Sample, by: str | Sequence[str] | None) -> list[Level]:
    known = ["All", *(each.name for each in sample.levels)]
    names = [] if by is None else [respelled(name, known, sample.notes) for name in _listed(by)]
    if names and not sample.levels:
        raise InputError(f'by={by!r} needs that level in the formula: "response ~ arm + {names[0]}".')
    for name in names:
        require_choice("by", name, known)
    return [each for each in sample.levels if each.name in names]


def _scheme(sample: Sample, resample: str | Sequence[str] | None, resampling: Resampling) -> list[str]:
    if resample is None:
        return ["clusters", "units"] if sample.levels else ["units"]
    for name in (scheme := _listed(resample)) or [""]:
        require_choice("resample", name, ("clusters", "units"))
    if "clusters" in scheme and not sample.levels:
        raise InputError('To resample clusters, name them in the formula: "response ~ arm + litter".')
    if resampling.concentration and "units" not in scheme:
        raise InputError('The prior is on the responses, so it needs "units" in resample.')
    return sorted(set(scheme))


def _labelled(values: Floats, labels: list[str]) -> xr.Dataset:
    """Values whose last axis is the whole sample and then each group."""
    leading = ("sample",) * (values.ndim - 1)
    found = xr.Dataset({"mf": (leading, values[..., 0])})
    if labels:
        found["mf_by"] = xr.DataArray(
            values[..., 1:], {"group": labels}, (*leading, "group"), attrs={"label": "mf"}
        )
    return found


def _cluster_means(totals: Sequence[Floats], replicates: int) -> xr.Dataset:
    """Each cluster's mean multiplicity, Mann-Whitney U and number of pairs, over the replicates."""
    copies, u, pairs = np.sum(totals, axis=0)
    with np.errstate(invalid="ignore"):
        means = {"mean_copies": copies / replicates, "mean_u": u / copies, "mean_n1n2": pairs / copies}
    return xr.Dataset({name: ("cluster", each) for name, each in means.items()})
