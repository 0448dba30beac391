"""Notes on what makes a fit less sure than it looks."""

from dataclasses import replace

import numpy as np
from scipy import special

from stratalens.core.arrays import Floats, Ints
from stratalens.core.design.cells import Design
from stratalens.core.design.checks import FEW_GROUPS
from stratalens.core.design.coding import Coding
from stratalens.core.estimands.people import cell_predictor
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.families import Observations
from stratalens.core.results.notes import Note, Notes, remark
from stratalens.intersectional.fitting.settings import FitOptions, Inference

SMALL_STRATUM = 5
FEW_EVENTS = 20
LOW_MEAN_COUNT = 2


def sample_cautions(design: Design, settings: FitOptions) -> list[str]:
    """What the numbers and sizes of the strata mean for the estimates."""
    strata, sizes, notes = design.coding.strata, design.by_stratum(design.members), Notes()
    possible = int(np.prod([len(each.levels) for each in strata.dimensions], dtype=object))
    if possible > len(strata):
        notes.remark(
            "empty-strata",
            f"Of {possible:,} possible strata, {len(strata):,} are in the analysis; the rest are empty.",
        )
    unit = "members"
    if design.coding.is_of_rates:  # A row may hold any amount of person-time.
        sizes, unit = design.by_stratum(np.bincount(design.cell, _repeats(design) * design.rows.y)), "events"
    if (small := int((sizes < SMALL_STRATUM).sum())) > len(sizes) / 10:
        notes.warn(
            "small-strata",
            f"{small:,} of {len(sizes):,} strata have fewer than {SMALL_STRATUM} {unit}. Their values are "
            "shrunk strongly towards the model's prediction.",
        )
    if len(strata) < FEW_GROUPS:
        notes.warn(
            "few-strata", f"With only {len(strata)} strata, the variance between them is poorly known."
        )
    if design.coding.family.gives_risks:
        events = design.response.total.sum()
        trials = design.response.size.sum() if design.coding.family.is_binary else np.inf
        scale = design.rows.weight.mean() if design.coding.options.sampling_weights else 1
        if (rarer := min(events, trials - events) / scale) < FEW_EVENTS:
            notes.warn(
                "rare-outcome",
                f"The {'rarer outcome' if trials < np.inf else 'event'} occurs only {rarer:.0f} times. So "
                "few events say little about any variance: a posterior then rests on its prior, and a "
                "likelihood fit can be far off.",
            )
    if design.coding.options.sampling_weights:
        notes += _weight_cautions(design, settings)
    return notes


def _weight_cautions(design: Design, settings: FitOptions) -> list[str]:
    weight = design.rows.weight
    effect, notes = np.sort(weight**2).mean() / np.sort(weight).mean() ** 2, Notes()
    if settings.survey is None:
        fit = (
            "This is a pseudo-posterior: its"
            if settings.method == "bayes"
            else "This is a pseudo-likelihood fit: its"
        )
        notes.warn(
            "design-ignored",
            f"{fit} estimates describe the population, but its intervals ignore the survey design, and are "
            "likely too narrow.",
            "For design-based intervals, pass method='reml' with bootstrap=, psu= or replicate_weights=.",
        )
    if effect > 1.1 and (size := np.median(design.by_stratum(design.members))) < 50 * effect:
        notes.warn(
            "uneven-weights",
            f"The weights are uneven (Kish's design effect {effect:.2f}) and the strata small (median "
            f"{size:g}). The noise that they add to stratum means counts as variance between strata, so the "
            "VPC runs high and the PCV low.",
        )
    return notes


def family_cautions(design: Design, inference: Inference) -> list[str]:
    """What the family's approximations mean here, and signs that it does not fit."""
    family, notes = design.coding.family, Notes()
    if family.is_truncated:
        notes.remark(
            "count-vpc",
            "The amount's VPC takes the level-1 variance as ln(1 + 1/I), with I the information in one count "
            "above zero. That is the lognormal approximation, carried over to truncated counts.",
        )
    elif family.is_count:
        terms = "1 + 1/λ" + " + 1/θ" * family.has_theta
        mean = float(inference.groups["estimate"]["mean_count"])
        notes.remark(
            "count-vpc",
            f"The VPC takes the level-1 variance as ln({terms}), the lognormal approximation, with λ = "
            f"{mean:.3g} the mean count. The VPC on the outcome's scale (`vpc_response`) is exact.",
        )
        notes += _exposure_notes(design.coding) if design.coding.formula.offsets else []
        if mean < LOW_MEAN_COUNT:
            notes.warn(
                "low-mean-count",
                f"With a mean count below {LOW_MEAN_COUNT} the lognormal approximation behind the VPC is "
                "poor.",
                "Report the VPC on the outcome's scale (`vpc_response`).",
            )
    if family.is_count or family.is_binary:
        fitted = list(inference.models.values())[-1]
        centre = fitted.centre
        eta, extra = cell_predictor(design, fitted.kind, centre), extra_of(centre)
        notes += _overdispersion(design, eta, extra, centre.sizes["term"])
        notes += (
            _excess_zeros(design, eta[:, design.cell], extra)
            if family.is_count and not family.is_truncated
            else []
        )
    return notes


def _exposure_notes(coding: Coding) -> list[str]:
    """What a count's VPC is given for, and what depends on how the exposure is cut into rows."""
    amount = "like a mean row's, so they fall if it is cut into more rows"
    if coding.vpc_exposure:
        amount = f"of {coding.vpc_exposure:g} in the offset's units"
    by_row = (
        "The fit does not depend on how the exposure is cut into rows, but n and the checks of "
        "overdispersion and zeros do, as they count or compare rows."
        if coding.is_of_rates
        else "θ describes how rows vary, so the whole fit changes if the exposure is cut into other rows."
    )
    text = (
        f"Both VPCs are for the count in an exposure {amount}. They rise with the exposure, as chance "
        "then plays a smaller part; the variance between strata, the median rate ratio and the PCV do not."
    )
    remedy = "For another amount, such as a person's usual follow-up, pass it as exposure=."
    return [remark("vpc-exposure", text, remedy), remark("exposure-rows", by_row)]


def _repeats(design: Design) -> Floats:
    weight = design.rows.weight
    return weight / weight.mean() if design.coding.options.sampling_weights else weight


def _counts(design: Design) -> tuple[Observations, Ints]:
    """The counts whose spread the model predicts, and their cells.

    Rows of 0 and 1 cannot be overdispersed one by one, so they are added up as `cbind` would give them. Such
    totals count only if they have several members: two or three people of one age and stratum are often a
    household or a repeated record, and not a sign of the model's misfit.
    """
    size, rows = design.response.size[0], replace(design.rows, weight=_repeats(design))
    if design.coding.family.is_count:
        return rows, design.cell.astype(np.int64)
    if rows.trials.max() > 1 and rows.weight.sum() > len(size) + 0.5:
        return replace(rows, weight=rows.weight * (rows.trials > 1)), design.cell.astype(np.int64)
    counted = (size >= SMALL_STRATUM) & (design.coding.options.sampling_weights is None)
    return Observations(design.response.total[0], size, counted.astype(float)), np.arange(len(size))


def _overdispersion(design: Design, eta: Floats, extra: Floats, coefficients: int) -> list[str]:
    family, (rows, cell) = design.coding.family, _counts(design)
    variance = np.maximum(rows.trials * family.variance(eta, extra)[0, cell], 1e-12)
    pearson = rows.weight @ ((rows.y - rows.trials * family.mean(eta, extra)[0, cell]) ** 2 / variance)
    freedom = rows.weight.sum() - coefficients
    if freedom < 1 or pearson < 1.2 * freedom:
        return []
    # Where few events are expected, a squared residual has a variance of about 2 + 1/variance, not 2.
    inflation = np.average(1 + 0.5 / variance, weights=rows.weight)
    if special.chdtrc(freedom / inflation, pearson / inflation) > 0.001:
        return []
    remedy = (
        f"Consider family='{'hurdle-' * family.is_truncated}negbinomial'."
        if family.is_count and not family.has_theta
        else "A covariate or context may be missing."
    )
    return [
        Note(
            "overdispersion",
            f"Overdispersion: the counts vary {pearson / freedom:.1f} times as much as the "
            f"{family.title if family.is_truncated else family.name} model allows (Pearson χ² over its "
            "degrees of freedom), so the VPC is too high and intervals too narrow.",
            remedy,
        )
    ]


def _excess_zeros(design: Design, eta: Floats, extra: Floats) -> list[str]:
    rows, repeats = design.rows, _repeats(design)
    chance = np.exp(design.coding.family.row_log_likelihood(eta, replace(rows, y=0 * rows.y), extra)[0])
    observed, expected = repeats @ (rows.y == 0), repeats @ chance
    if observed < 1.1 * expected + 1 or observed < expected + 3 * np.sqrt(repeats @ (chance * (1 - chance))):
        return []
    return [
        Note(
            "excess-zeros",
            f"Excess zeros: {observed:,.0f} counts are 0, where the model expects {expected:,.0f}.",
            "Consider a separate analysis of whether the count is above 0."
            if design.coding.formula.offsets or design.person is not None
            else "Consider family='hurdle-negbinomial', which gives the zeros a model of their own.",
        )
    ]
