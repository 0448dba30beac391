"""The Hodges-Lehmann shift between two arms, with their quartiles."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from stratalens.bayes.vaccine.mitigated import shift_draws
from stratalens.core.errors import InputError, require_choice, require_level
from stratalens.core.estimands.shift import SHIFTS, shifts
from stratalens.core.results.call import recorded
from stratalens.core.results.notes import Notes
from stratalens.core.results.result import assemble
from stratalens.core.running import ProgressOption
from stratalens.frequentist.mitigated.bootstrap import shift_replicates, subject_acceleration
from stratalens.frequentist.mitigated.rank_tables import stored_scores
from stratalens.mitigated import cautions
from stratalens.mitigated.resampling import Resampling, Threshold
from stratalens.mitigated.result import Shift
from stratalens.mitigated.sample import Sample, read_sample, sample_details
from stratalens.several.analysis import each_comparison
from stratalens.vaccine.arms import Source
from stratalens.vaccine.disclosure import lists_responses


@recorded(private=lists_responses)
def hodges_lehmann(
    formula: str | None = None,
    data: object = None,
    *,
    vaccinated: Any,
    control: Any,
    weights: str | None = None,
    other_arms: str = "error",
    method: str = "bootstrap",
    bootstrap: int | None = None,
    draws: int | None = None,
    priors: Mapping[str, float] | None = None,
    threshold: Threshold = None,
    simultaneous: bool = False,
    level: float = 0.95,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: ProgressOption = True,
) -> Shift:
    """The median of all differences vaccinate − control, and the differences of the arms' quartiles.

    Parameters
    ----------
    formula : str, optional
        ``"lesion ~ tx"``, with a numeric response and no clusters.
    data, vaccinated, control, weights, other_arms, simultaneous
        As in `mitigated_fraction`.
    method, bootstrap, draws, priors, threshold, level, seed, executor, progress
        As in `mitigated_fraction`. A threshold is one of MF.

    Returns
    -------
    Result
        With the rows ``hl``, ``mf``, and ``difference_q25``, ``vaccinated_q25``, ``control_q25`` and the same
        for 50 and 75. Only ``mf`` has a BCa interval, as the jackknife fails for quantiles.

    Examples
    --------
    >>> import stratalens as sl
    >>> h = sl.hodges_lehmann(vaccinated=[0, 1, 4], control=[3, 5, 8], seed=1)
    >>> float(h.summary().loc["hl", "estimate"])
    -4.0
    """
    require_choice("method", method, ("bootstrap", "bayes"))
    level = require_level(level)
    resampling = Resampling.check(method, bootstrap, draws, priors, threshold, seed, executor, progress)
    source = Source(formula, data, vaccinated, control, weights=weights, other_arms=other_arms)
    result: Shift = each_comparison(
        source, simultaneous, lambda own: _analyse(read_sample(own), resampling, level)
    )
    return result


def _analyse(sample: Sample, resampling: Resampling, level: float) -> Shift:
    if sample.levels:
        raise InputError(
            'The Hodges-Lehmann shift takes no clusters: write "response ~ arm", or use multistage_bootstrap.'
        )
    if sample.ordinal:
        raise InputError("Ordered categories have no differences, so no shift.", "Use mitigated_fraction.")
    tally, samples, stored = sample.tally, None, stored_scores(sample)
    observed = xr.Dataset(dict(zip(SHIFTS, shifts(tally)[0], strict=True)))
    notes = Notes(sample.notes)
    cautions.warn_of_separation(notes, float(observed["mf"]))
    resampling.warn_if_few(notes)
    if resampling.count:
        cost = len(sample.response)
        if resampling.bayes:
            parts = resampling.run(shift_draws, (tally, resampling.concentration), cost)
        else:
            parts = resampling.run(shift_replicates, (tally,), cost)
            stored["acceleration"] = xr.Dataset({"mf": subject_acceleration(tally)})
        values = np.concatenate(parts)
        samples = xr.Dataset({name: ("sample", each) for name, each in zip(SHIFTS, values.T, strict=True)})
        cautions.warn_of_undercoverage(notes, tally, False, ["units"], [1])
        if resampling.thresholds and not resampling.bayes:
            notes += cautions.small_arm_notes(tally.total(tally.control), tally.total(tally.vaccinated))
        cautions.warn_of_zero_width(notes, SHIFTS, values, level)
    details = resampling.details(sample_details(sample), "subjects") | resampling.dirichlet(tally)
    groups = resampling.groups(observed, samples) | stored
    return assemble(Shift, groups, level=level, notes=notes, details=details)
