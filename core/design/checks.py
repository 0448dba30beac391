"""Checks of a design: variances that are not identified, too few groups, and signs of a tabulation."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from stratalens.core.arrays import Codes, Ints, group_sum
from stratalens.core.data.columns import Columns
from stratalens.core.data.strata import Strata, combine, count_combinations
from stratalens.core.data.tabulated import total_rows, unused_frequencies
from stratalens.core.design.cells import Design
from stratalens.core.design.options import DesignOptions, Roles
from stratalens.core.design.roles import dimensions_among
from stratalens.core.errors import InputError, listing, plural
from stratalens.core.families import named_family
from stratalens.core.formula.parse import Formula
from stratalens.core.formula.tokens import quoted
from stratalens.core.results.notes import Note

FEW_GROUPS = 10
MOST_ALIKE = 8
"""Fewer members than this can share one value by rounding, and the other strata then hold their SD up."""
_CROSSED = (
    " For a random intercept for each dimension, keep only the strata's term and pass "
    "decomposition='crossed-dimensions'."
)


def check_roles(formula: Formula, parts: Roles, options: DesignOptions) -> None:
    """Refuse a column that has two roles, such as outcome and dimension."""
    roles: dict[str, Iterable[str | None]] = {
        "the outcome": formula.outcome_columns[:1],
        "a dimension of the strata": parts.dimensions,
        "a context": parts.contexts,
        "the person (id=)": [options.id],
        "the time": [options.time],
        "the random slope": formula.strata.slope.columns if formula.strata.slope else (),
    }
    seen: dict[str, str] = {}
    for role, names in roles.items():
        for name in filter(None, names):
            if seen.setdefault(name, role) != role:
                advice = _CROSSED if role == "a context" and name in parts.dimensions else ""
                raise InputError(f"{name!r} is both {seen[name]} and {role}. It can be only one.{advice}")
    if options.time and formula.strata.slope:
        raise InputError(
            "With id= and time= the growth slopes are added for you, and strata cannot have a further "
            "slope: write the strata as (1 | a:b)."
        )


def check_dimensions(
    strata: Strata, stratum: Codes, columns: Columns, options: DesignOptions, frame: pd.DataFrame
) -> None:
    """Refuse strata that cannot be compared, or that have no intersection to decompose."""
    if len(strata) == 1:
        raise InputError(
            f"There is only one stratum, {strata.labels[0]!r}, so nothing can vary between strata.",
            f"Check that {listing(strata.names)} differ among the complete rows.",
        )
    constant = [each.name for each in strata.dimensions if len(each.levels) == 1]
    if constant:
        columns.notes.warn(
            "constant-dimension",
            f"{listing(constant)} has one level in the analysed rows, so it divides no strata.",
        )
    if options.as_written or len(strata.names) - len(constant) > 1:
        return
    name = strata.names[0]
    found = dimensions_among(frame, columns.frame.index, name, stratum) if len(strata.names) == 1 else []
    if found or strata.names == ["stratum"]:
        spelled = [quoted(each) for each in found] or ["gender", "race"]
        raise InputError(
            f"The column {name!r} does not record its dimensions, which the PCV needs.",
            f"Write them out, as in (1 | {':'.join(spelled)}), or list them all as main effects, as in "
            f"{' + '.join(spelled)} + (1 | {quoted(name)}). For the VPC alone, use fit_maihda.",
        )
    raise InputError(
        f"The strata vary on one dimension only, {listing(set(strata.names) - set(constant))}, so there is "
        "no intersection to decompose.",
        "Name two or more, as in (1 | gender:race), or use fit_maihda for the VPC alone.",
    )


def check_groupings(design: Design) -> None:
    """Refuse random effects whose variance is not identified, and warn of those with few levels."""
    coding, members = design.coding, design.members
    components, members = len(coding.components), members / design.copies
    groupings = {"stratum": (design.stratum, len(coding.stratum_components))}
    if design.person is not None:
        _check_people(design, design.person)
        groupings["person"] = (design.person, components)
    groupings |= {f"level of {name!r}": (codes, 1) for name, codes in design.context.items()}
    for noun, (codes, effects) in groupings.items():
        groups = int(codes.max()) + 1
        if groups == 1:
            raise InputError(f"There is only one {noun}, so nothing can vary between them.")
        if round(members.sum(), 6) <= groups * effects and not coding.family.adds_over_exposure:
            raise InputError(
                f"There is one row per {noun}, so differences between them cannot be told from differences "
                "between individuals. Use fewer or coarser groups, or the individual rows. For counts write "
                "cbind(events, trials - events)."
                if members.sum() == groups
                else f"There are {members.sum():,.0f} observations for {groups * effects:,} {noun} "
                f"effects, so these cannot be told from residual noise. Each {noun} needs on average more "
                f"than {effects}."
            )
    _check_distinct({noun: codes for noun, (codes, _) in groupings.items()})
    for name, levels in coding.contexts.items():
        if len(levels) < FEW_GROUPS:
            design.columns.notes.warn(
                "few-levels", f"{name!r} has only {len(levels)} levels, so its variance is poorly known."
            )
    if coding.slope and design.variables.along is not None:
        inner = design.stratum if design.person is None else design.person
        times = np.unique(design.variables.along, return_inverse=True)[1]
        if count_combinations([inner, times]) == inner.max() + 1:
            noun = "stratum" if design.person is None else "person"
            raise InputError(f"{coding.slope.name!r} never varies within a {noun}, so no {noun} has a slope.")
    if coding.options.dispersion:
        _check_spread(design)
    if coding.family.is_binary:
        events, trials = map(design.by_stratum, (design.response.total[0], design.response.size[0]))
        if ((events == 0) | (events == trials)).all():
            raise InputError(
                "Complete separation: in every stratum, everyone has the event or no one has. The variance "
                "between strata is then infinite.",
                "Check that the outcome is not made from the dimensions.",
            )


def _check_spread(design: Design) -> None:
    """Refuse strata whose SD the data put at 0, where the likelihood has no maximum."""
    strata, y = design.coding.strata, pd.Series(design.rows.y).groupby(design.stratum[design.cell])
    sizes, varies = design.by_stratum(design.members) / design.copies, (y.max() > y.min()).to_numpy()
    if design.coding.options.dispersion == "strata":
        if (constant := ~varies & (sizes >= MOST_ALIKE)).any():
            raise InputError(
                f"All {sizes[constant.argmax()]:,.0f} members of the stratum "
                f"{strata.labels[constant.argmax()]!r} have the same outcome, so its SD is 0 and has no "
                "logarithm.",
                "Merge it with a similar one, or use dispersion='dimensions'.",
            )
        return
    for dimension, codes in zip(strata.dimensions, strata.levels.T, strict=True):
        if not (some := np.bincount(codes, varies) > 0).all():
            raise InputError(
                f"The outcome varies within no stratum that has {dimension.name} = "
                f"{dimension.levels[some.argmin()]!r}, so that level's SD cannot be estimated.",
                "Merge it with a similar one, or leave dispersion= out.",
            )


def _check_distinct(groupings: dict[str, Ints]) -> None:
    named = list(groupings.items())
    for position, (noun, codes) in enumerate(named):
        for other, others in named[:position]:
            if codes.max() == others.max() and count_combinations([codes, others]) == codes.max() + 1:
                raise InputError(
                    f"Each {noun} is exactly one {other}, so their variances cannot be told apart.",
                    "Drop one.",
                )


def _check_people(design: Design, person: Ints) -> None:
    pairs = combine([person, design.stratum])[1]
    strata_each = group_sum(np.ones(len(pairs)), person[pairs], len(design.people))
    if (moved := np.flatnonzero(strata_each > 1)).size:
        labels = design.coding.strata.labels
        theirs = [labels[j] for j in np.unique(design.stratum[person == moved[0]])]
        raise InputError(
            f"The stratum changes over time for {plural(len(moved), 'person', 'people')}: "
            f"{design.coding.options.id} {listing(design.people[moved[:1]])} is in {listing(theirs)}. A "
            "growth model nests each person in one stratum.",
            "Define the dimensions by their values at the first wave, and check that no id is used for two "
            "people.",
        )


def tabulation_notes(
    frame: pd.DataFrame,
    used: list[str],
    formula: Formula,
    options: DesignOptions,
    coded: Mapping[str, pd.Series] | None = None,
) -> list[str]:
    """Notes on rows of totals and on unused frequencies, for an analysis that reads the `used` columns."""
    counted = len(formula.outcome) == 2 or named_family(options.family).is_count
    exposures = [name for each in formula.offsets for name in each.columns]
    amounts = [options.weights] if options.weights else [*formula.outcome_columns, *exposures] * counted
    # An outcome that is a share or a mean says nothing of which rows a total would add up.
    means = formula.outcome_columns if options.weights and _is_fractional(frame, formula) else []
    notes = total_rows(frame, [name for name in used if name not in {*amounts, *means}], amounts, coded=coded)
    if options.weights or options.sampling_weights or options.id:
        return notes
    tabulated = len(formula.outcome) == 2 or (counted and bool(exposures))
    return notes + [
        Note(
            note.code, note.text, f"{note.remedy.removesuffix('.')}, weight_type='frequency'.", note.severity
        )
        for note in unused_frequencies(frame, used, counted=tabulated)
    ]


def _is_fractional(frame: pd.DataFrame, formula: Formula) -> bool:
    column = frame.get(formula.outcome_columns[0])
    return isinstance(column, pd.Series) and column.dtype.kind == "f" and bool((column % 1 > 0).any())
