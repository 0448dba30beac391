"""Whether two results were fitted to the same observations, however those were laid out."""

from collections import Counter

import numpy as np
import pandas as pd

from stratalens.core.arrays import blocks
from stratalens.core.data.columns import ROW_COUNT, row_hasher
from stratalens.core.design.cells import Design
from stratalens.core.results.fingerprint import hashes_agree, same_rows
from stratalens.intersectional.view import MaihdaView


def describing_columns(design: Design) -> list[str]:
    """The columns that say who an observation is: all but the outcome and what counts the observations."""
    coding = design.coding
    counting = [] if design.rows.precision else [coding.options.weights]
    return sorted(map(str, set(design.columns.frame) - {*coding.formula.outcome_columns, *counting}))


def joint_hashes(design: Design) -> dict[str, str] | None:
    """For some sets of columns, a hash of their joint distribution with the outcome.

    The sets are each column alone, each with the dimensions, and all together. A hash is a sum over
    observations, so a row with a frequency weight adds what that many rows would. There is none for a
    Gaussian outcome that was reduced in parts, whose rows are stand-ins.
    """
    coding, rows, names = design.coding, design.rows, describing_columns(design)
    if coding.family.is_gaussian and coding.options.weights == ROW_COUNT:
        return None
    hashers = {name: row_hasher(design.columns.frame[name]) for name in names}
    salts = dict(zip(names, pd.util.hash_array(np.array(names, dtype=object)), strict=True))
    dimensions, sums = [name for name in names if name in coding.strata.names], Counter[str]()
    for part in blocks(design.n_rows):
        outcome = pd.util.hash_array(
            pd.util.hash_array(rows.y[part] + 0.0) + rows.trials[part].astype(np.uint64)
        )
        if not coding.options.sampling_weights:
            outcome *= rows.repeats[part].astype(np.uint64)
        factors = {name: (hashes(part) + salts[name]) | np.uint64(1) for name, hashes in hashers.items()}
        in_strata = outcome * np.prod([factors[name] for name in dimensions], axis=0, dtype=np.uint64)
        terms = {(): outcome, tuple(dimensions): in_strata}
        for name, factor in factors.items():
            terms[name,] = outcome * factor
            if name not in dimensions:
                terms[tuple(sorted([*dimensions, name]))] = in_strata * factor
        terms[tuple(names)] = outcome * np.prod(list(factors.values()), axis=0, dtype=np.uint64)
        sums.update({"\n".join(key): int(each.sum()) for key, each in terms.items()})
    return {key: f"{total % 2**64:016x}" for key, total in sums.items()}


def same_observations(first: MaihdaView, second: MaihdaView) -> bool:
    """The same individuals with the same outcomes, as far as the columns that both used can show."""
    if first.coding.options.sampling_weights != second.coding.options.sampling_weights:
        return False
    if first.details.get("joint_hashes") and second.details.get("joint_hashes"):
        return hashes_agree(first.details, second.details, "joint_hashes")
    return (
        bool(same_rows(first.details, second.details))
        and _counted(first) == _counted(second)
        and _same_strata(first, second)
    )


def _counted(result: MaihdaView) -> tuple[object, ...]:
    """What says how many individuals a row stands for."""
    coding, options = result.coding, result.coding.options
    precision = coding.family.is_gaussian and options.weight_type != "frequency"
    repeats = None if precision or options.weights == ROW_COUNT else options.weights
    trials = coding.formula.outcome_name if len(coding.formula.outcome) == 2 else None
    return repeats, trials, int(result.dataset("strata")["n"].sum())


def _same_strata(first: MaihdaView, second: MaihdaView) -> bool:
    """Strata that are defined alike must be of one size."""
    if first.coding.strata.dimensions != second.coding.strata.dimensions:
        return True
    return first.dataset("strata")["n"].equals(second.dataset("strata")["n"])
