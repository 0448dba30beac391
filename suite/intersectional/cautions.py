"""Notes on what makes a fit less sure than it looks."""

import numpy as np

from stratalens.core.design.build import Design
from stratalens.core.design.checks import FEW_GROUPS

SMALL_STRATUM = 5


def sample_cautions(design: Design) -> list[str]:
    """What the numbers and sizes of the strata mean for the estimates."""
    strata, sizes, notes = design.coding.strata, design.by_stratum(design.members), []
    possible = int(np.prod([len(each.levels) for each in strata.dimensions], dtype=object))
    if possible > len(strata):
        notes.append(
            f"Of {possible:,} possible strata, {len(strata):,} are in the analysis; the rest are empty."
        )
    if (small := int((sizes < SMALL_STRATUM).sum())) > len(sizes) / 10:
        notes.append(
            f"{small:,} of {len(sizes):,} strata have fewer than {SMALL_STRATUM} members. Their values are "
            "shrunk strongly towards the model's prediction."
        )
    if len(strata) < FEW_GROUPS:
        notes.append(f"With only {len(strata)} strata, the variance between them is poorly known.")
    return notes
