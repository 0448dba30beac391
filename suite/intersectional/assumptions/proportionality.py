"""Score tests of proportional hazards and of proportional odds.

Both models have a predictor for each interval or threshold, and assume that a term moves them all alike. The
alternative lets its effect change along them: in a straight line over the intervals, as the test of Grambsch
and Therneau (1994) does over time, or by up to a cubic over the thresholds. The test is made within strata,
given their effects, since a model that is proportional there is not so in the pooled sample.

With D the derivatives of a class's log probability in the parameters, O its observed count and E its expected
one, the score is Σ D·(O − E) and the information Σ E·DDᵀ. The baseline, the coefficients and the strata's
effects are then projected out. Contexts and slopes are taken as known.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import special

from stratalens.core.arrays import Floats, batches, group_sum
from stratalens.core.data.labels import factors_of
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import Coding
from stratalens.core.errors import in_words
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.people import cell_predictor
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.families.ordinal import Ordinal
from stratalens.core.families.survival import Survival
from stratalens.core.results.notes import Note

ALL_TERMS = "all terms"
SURPRISING = 0.01


def can_test(coding: Coding) -> bool:
    """A person's own effects are known too roughly to be taken as given."""
    family = coding.family
    return (family.is_ordinal or family.is_survival) and family.n_extra > 0 and not coding.options.id


def _observed(design: Design) -> Floats:
    """(classes, cells): the members in each category, or the events in each interval."""
    family, rows, cells = design.coding.family, design.rows, len(design.stratum)
    if not isinstance(family, Survival):
        return np.asarray(design.response.total[0])
    assert rows.follow_up is not None
    places = family.timeline.interval_of(rows.follow_up[:, 1]) * cells + design.cell
    return group_sum(rows.weight * rows.y, places, (family.n_extra + 1) * cells).reshape(-1, cells)


def _classes(design: Design, eta: Floats, extra: Floats, part: slice) -> Iterator[tuple[Floats, Floats]]:
    """For each class: its expected count in some cells, and its derivatives in each predictor."""
    family = design.coding.family
    if isinstance(family, Survival):
        for k, hazard in enumerate(family.hazards(extra)):
            unit = np.eye(family.n_extra + 1)[:, [k]] * np.ones(len(eta))
            yield design.response.exposure[0, k, part] * hazard * np.exp(eta), unit
    elif isinstance(family, Ordinal):
        for chance, derivatives in family.category_derivatives(eta, extra):
            yield design.response.size[0, part] * chance, derivatives


def proportionality_tests(design: Design, fitted: Fitted) -> xr.Dataset:
    """``chi2``, ``df`` and ``p_value`` for each term, and for all together."""
    coding, centre, strata = design.coding, fitted.centre, len(design.coding.strata)
    names = [name for block in coding.fixed_names("adjusted").values() for name in block][1:]
    terms = np.array([":".join(term for term, _ in factors_of(name)) for name in names])
    count, observed = coding.family.n_extra + 1, _observed(design)
    degree = 1 if coding.family.is_survival else min(count - 1, 3)
    trends = np.linalg.qr(np.vander(np.linspace(-1, 1, count), degree + 1, increasing=True))[0].T[1:]
    known, size = count + len(names), count + len(names) * (1 + degree)
    # The last row is for the strata's effects, and the last column for the score.
    information, by_stratum = np.zeros((size, size + 1)), np.zeros((size + 2, strata))
    typical = coding.fixed("adjusted", design.cells[:: max(len(design.stratum) // 1000, 1)])[:, 1:].mean(
        axis=0
    )
    for part in batches(len(design.stratum), size):
        x = (coding.fixed("adjusted", design.cells[part])[:, 1:] - typical).T
        eta = cell_predictor(design, fitted.kind, centre, part)[0]
        for seen, (expected, slopes) in zip(
            observed[:, part], _classes(design, eta, extra_of(centre)[0], part), strict=True
        ):
            alike = slopes.sum(axis=0)
            derivatives = np.vstack([slopes, x * alike, *(x * each for each in trends @ slopes)])
            weighted = np.vstack([derivatives * expected, seen - expected])
            information += derivatives @ weighted.T
            by_stratum += group_sum(
                np.vstack([weighted, expected * alike]) * alike, design.stratum[part], strata
            )

    variance, effects = float(centre["cov_stratum"][0, 0, 0]), centre["effect_stratum"].to_numpy()[0, :, 0]
    pulled = variance * by_stratum[:-1]
    pulled[-1] -= effects
    information -= by_stratum[:size] / (1 + variance * by_stratum[-1]) @ pulled.T
    units = np.sqrt(np.maximum(np.diag(information), 1e-300))
    information /= np.outer(units, np.append(units, 1))
    projection = information[known:, :known] @ np.linalg.pinv(
        information[:known, :known], 1e-10, hermitian=True
    )
    left = information[known:, known:] - projection @ information[:known, known:]

    weight = design.rows.weight
    inflation = weight @ weight / weight.sum() if coding.options.sampling_weights else 1.0
    chosen = {term: np.tile(terms == term, degree) for term in dict.fromkeys(terms.tolist())}
    tests = []
    for rows in (*chosen.values(), np.ones(len(left), dtype=bool)):
        values, vectors = np.linalg.eigh(left[:, :-1][np.ix_(rows, rows)])
        scores = (vectors.T @ left[rows, -1])[values > 1e-9]
        tests.append([(scores**2 / values[values > 1e-9]).sum() / inflation, len(scores)])
    chi2, df = np.array(tests).T
    found = {"chi2": chi2, "df": df, "p_value": special.chdtrc(np.where(df > 0, df, np.nan), chi2)}
    return xr.Dataset({name: ("term", each) for name, each in found.items()}, {"term": [*chosen, ALL_TERMS]})


def proportionality_notes(coding: Coding, tests: xr.Dataset) -> list[str]:
    """A note if all terms together fail the test, or one does after Bonferroni's correction."""
    p_values = tests["p_value"].to_series()
    overall, own = p_values[ALL_TERMS], p_values.drop(ALL_TERMS)
    failed = list(own.index[own < SURPRISING / len(own)])
    if not (failed or overall < SURPRISING):
        return []
    p_value = min(overall, own.min() * len(own))
    names = in_words(map(coding.words.in_sentence, failed)) if failed else "the terms, taken together,"
    which = f"effect of {names} differs" if len(failed) == 1 else f"effects of {names} differ"
    evidence = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
    if coding.family.is_survival:
        return [
            Note(
                "not-proportional",
                f"The hazards are not proportional: the {which} over time (score test, "
                f"{evidence}). The hazard ratios and the VPC are then averages over the follow-up, and the "
                "survival curves may mislead.",
                "Analyse the early and the late follow-up apart. proportionality() has each term's test.",
            )
        ]
    return [
        Note(
            "not-proportional",
            "The "
            f"{'odds' if coding.family.link == 'logit' else 'effects'} are not proportional: "
            f"the {which} between the thresholds (score test, {evidence}). The "
            "coefficients and the VPC are then averages over the thresholds.",
            "Compare binary models of the thresholds. proportionality() has each term's test.",
        )
    ]
