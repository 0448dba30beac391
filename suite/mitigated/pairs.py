"""The mitigated fraction of matched pairs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stratalens.bayes.vaccine.mitigated import paired_draws
from stratalens.core.arrays import Ints
from stratalens.core.errors import (
    InputError,
    listing,
    plural,
    require_choice,
    require_count,
    require_level,
    require_range,
)
from stratalens.core.estimands.efficacy import paired_fraction
from stratalens.core.results.call import recorded
from stratalens.core.results.notes import Notes
from stratalens.core.results.result import assemble
from stratalens.frequentist.mitigated.bootstrap import paired_limits
from stratalens.frequentist.mitigated.rank_tables import stored_scores
from stratalens.mitigated import cautions
from stratalens.mitigated.resampling import Resampling, Threshold
from stratalens.mitigated.result import PairedFraction, paired_interval
from stratalens.mitigated.sample import Sample, read_sample, sample_details
from stratalens.several.analysis import each_comparison
from stratalens.vaccine.arms import Source
from stratalens.vaccine.rows import copies_of_pairs, crowded_pairs, weights_fact


class _Options(NamedTuple):
    method: str
    df: float | None
    level: float
    resampling: Resampling


@recorded()
def paired_mf(
    formula: str | None = None,
    data: object = None,
    *,
    vaccinated: Any = None,
    control: Any = None,
    weights: str | None = None,
    other_arms: str = "error",
    control_worse: int | None = None,
    tied: int | None = None,
    vaccinated_worse: int | None = None,
    method: str = "t",
    df: float | None = None,
    draws: int | None = None,
    priors: Mapping[str, float] | None = None,
    threshold: Threshold = None,
    simultaneous: bool = False,
    level: float = 0.95,
    seed: int | None = None,
) -> PairedFraction:
    """The share of matched pairs in which the control is worse, less the share in which the vaccinate is.

    Parameters
    ----------
    formula, data : optional
        ``"lesion ~ tx + pair"`` and a table with one row a subject. Larger responses are worse.
    vaccinated, control : optional
        The arms' labels.
    weights : str, optional
        A column with the number of such pairs, the same in both rows of a pair.
    control_worse, tied, vaccinated_worse : int, optional
        Counts of pairs, in place of a formula and data.
    method : {"t", "normal", "bayes"}
        MF ± q·se with Student's or the normal quantile, or a Dirichlet posterior of the three outcomes.
    df : float, optional
        For ``"t"``. By default the number of pairs less 2.
    priors : dict, optional
        ``{"concentration": 3}`` adds three imaginary pairs, one to each outcome. The default is 0.
    other_arms, draws, threshold, simultaneous, level, seed
        As in `mitigated_fraction`.

    Examples
    --------
    >>> import stratalens as sl
    >>> sl.paired_mf(control_worse=12, tied=12, vaccinated_worse=2).summary().loc["mf"].round(3).tolist()
    [0.385, 0.132, 0.638]
    """
    require_choice("method", method, ("t", "normal", "bayes"))
    level = require_level(level)
    resampling = Resampling.check(method, None, draws, priors, threshold, seed)
    if df is not None:
        require_range("df", df, 1, 1e9)
        if method != "t":
            raise InputError(f'df has no use with method={method!r}. It needs method="t".')
    counts = {"control_worse": control_worse, "tied": tied, "vaccinated_worse": vaccinated_worse}
    from_table = [each is not None for each in (formula, data, vaccinated, control)]
    from_counts = [each is not None for each in counts.values()]
    options = _Options(method, df, level, resampling)
    if all(from_table) and not any(from_counts):

        def of_table(own: Source) -> PairedFraction:
            sample = read_sample(own)
            details = sample_details(sample) | {"facts": [own.formula, *weights_fact(weights)]}
            return _analyse(_outcomes(sample), Notes(sample.notes), details, stored_scores(sample), options)

        source = Source(formula, data, vaccinated, control, weights=weights, other_arms=other_arms)
        result: PairedFraction = each_comparison(source, simultaneous, of_table)
        return result
    if not all(from_counts) or any(from_table) or weights is not None:
        raise InputError(
            "Give either a formula, data, vaccinated, control and any weights, or the counts control_worse, "
            "tied and vaccinated_worse."
        )
    for name, count in counts.items():
        require_count(name, count, least=0, most=10**12)
    outcomes = np.array(list(counts.values()), dtype=np.int64)
    return _analyse(
        outcomes, Notes(), {"facts": [], "n_rows": 2 * int(outcomes.sum()), "fingerprint": {}}, {}, options
    )


def _analyse(
    outcomes: Ints, notes: Notes, details: dict[str, Any], scores: dict[str, xr.Dataset], options: _Options
) -> PairedFraction:
    method, df, level, resampling = options
    if not (pairs := int(outcomes.sum())):
        raise InputError("There are no pairs: all three counts are 0.")
    details["fingerprint"]["pairs"] = str(outcomes.tolist())
    details |= {"within": " in its pair", "outcomes": outcomes}
    details["facts"].append(
        f"{plural(pairs, 'pair')}: control worse in {outcomes[0]:,}, tied in {outcomes[1]:,}, "
        f"vaccinate worse in {outcomes[2]:,}"
    )
    observed = xr.Dataset({"mf": float(paired_fraction(outcomes))})
    cautions.warn_of_separation(notes, float(observed["mf"]), details["within"])
    if outcomes[1] == pairs:
        notes.warn("all-tied", "Every pair is tied, so the sample says nothing about the precision of MF.")
    if resampling.bayes:
        samples = np.concatenate(resampling.run(paired_draws, (outcomes, resampling.concentration), 3))
        groups = resampling.groups(observed, xr.Dataset({"mf": ("sample", samples)}))
        details = resampling.details(details, "pairs") | resampling.dirichlet(outcomes)
        resampling.warn_if_few(notes)
        if not outcomes.all() and not resampling.concentration:
            notes.warn(
                "unseen-outcome",
                "An outcome that no pair had is taken as impossible.",
                'To allow it, pass priors={"concentration": 1.5}.',
            )
    else:
        df = None if method == "normal" else df or pairs - 2
        groups = {"estimate": observed, "interval": paired_interval(outcomes, level, df)}
        details["facts"].append(
            "Normal interval" if df is None else f"t interval on {max(df, 0):g} degrees of freedom"
        )
        details |= {"df": df, "thresholds": resampling.thresholds}
        if df is not None and df < 1:
            notes.warn("no-degrees-of-freedom", "The t interval needs at least 3 pairs, so there is none.")
        elif (np.abs(paired_limits(outcomes, level, df)) > 1).any():
            notes.remark("interval-cut", "The interval was cut to the range of MF, −1 to 1.")
    return assemble(PairedFraction, groups | scores, level=level, notes=notes, details=details)


def _outcomes(sample: Sample) -> Ints:
    """How many pairs have the control worse, a tie, and the vaccinate worse."""
    if not sample.levels:
        raise InputError('Name the pairs in the formula: "response ~ arm + pair".')
    _, first, times = np.unique(sample.rows, return_index=True, return_counts=True)
    copies = copies_of_pairs(sample.cluster[first], sample.is_vaccinated[first], times)[sample.complete]
    if not copies.all():
        labels = listing(sample.levels[-1].labels[each] for each in sample.complete[copies == 0])
        remedy = "For larger clusters use mitigated_fraction."
        raise crowded_pairs(labels, sample.weights is not None, remedy)
    return np.bincount(1 - np.sign(sample.tally.margin), copies, 3).astype(np.int64)
