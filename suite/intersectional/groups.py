"""The same analysis in each country, cohort or other group."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.design.build import build_design
from stratalens.core.design.cells import Design
from stratalens.core.errors import InputError, listing, require_count
from stratalens.core.families.survival import Survival
from stratalens.core.results.notes import Note, Notes, owned
from stratalens.core.results.result import view_of
from stratalens.core.running import Report, run_all, stream
from stratalens.intersectional.fitting.engines import Analysis, analyse
from stratalens.intersectional.fitting.settings import FitOptions
from stratalens.intersectional.result import MaihdaResult, maihda_result
from stratalens.intersectional.tables.groups import BY_GROUP, by_group

MOST_GROUPS = 500


@dataclass(frozen=True)
class Groups:
    """Each group's size, and its design or the reason why it has none."""

    column: str
    shared: bool
    sizes: dict[str, int]
    designs: dict[str, Design | str]


def split_groups(whole: Design, frame: pd.DataFrame, column: str, shared: bool, least: int) -> Groups:
    """The groups' designs, with the whole's family, outcome levels, scores, origin of time and horizon."""
    require_count("min_group_n", least)
    coding = whole.coding
    if column in (*coding.strata.names, *coding.contexts, *coding.formula.outcome_columns):
        raise InputError(
            f"{column!r} is constant within each group, so it cannot also be the outcome, a "
            "dimension or a context."
        )
    labels = whole.columns.categories(column)
    if not 2 <= len(labels.categories) <= MOST_GROUPS:
        raise InputError(
            f"group={column!r} has {len(labels.categories):,} levels; it needs 2 to {MOST_GROUPS}.",
            "For many small groups, use context=.",
        )
    family = coding.family
    options = replace(
        coding.options.scored_as(family), family=family.name, outcome_levels=family.levels or None
    )
    if isinstance(family, Survival):
        options = replace(options, horizon=family.timeline.horizon)
    options = replace(options, min_n=1) if shared else options
    cuts = coding.strata.cuts if shared else None
    state = {
        key: each
        for key, each in coding.state.items()
        if shared and key.rpartition("@")[0] in coding.strata.names
    }
    members = whole.rows.trials * (1 if options.sampling_weights else whole.rows.repeats)
    found = Groups(column, shared, {}, {})
    for code, name in enumerate(labels.categories):
        rows = np.zeros(len(frame), dtype=bool)
        rows[whole.columns.frame.index[labels.codes == code]] = True
        found.sizes[name] = round(members[labels.codes == code].sum() / whole.copies)
        try:
            if found.sizes[name] < least:
                raise InputError(f"It has fewer than min_group_n={least} members.")
            found.designs[name] = build_design(
                coding.formula.text, frame, options, rows=rows, slope=coding.slope, cuts=cuts, state=state
            )
        except InputError as error:
            found.designs[name] = str(error)
    if all(isinstance(each, str) for each in found.designs.values()):
        raise InputError(f"No level of {column!r} can be analysed.", f"For {name!r}: {found.designs[name]}")
    return found


def _fit_group(design: Design | str, decomposition: str, settings: FitOptions) -> MaihdaResult | str:
    try:
        return design if isinstance(design, str) else maihda_result(analyse(design, decomposition, settings))
    except InputError as error:
        return str(error)


def with_groups(whole: Analysis, groups: Groups, report: Report) -> MaihdaResult:
    """The whole sample's result, with each group's inside it and their main quantities in its summary."""
    settings = whole.settings
    seeds = stream(settings.seed, 1).integers(2**32, size=len(groups.designs)).tolist()
    jobs = [
        (design, whole.decomposition, replace(settings, seed=seed, executor=None))
        for design, seed in zip(groups.designs.values(), seeds, strict=True)
    ]
    done = dict(
        zip(
            groups.designs,
            run_all(_fit_group, jobs, settings.executor, report, "Fitting the groups"),
            strict=True,
        )
    )
    fitted = {name: each for name, each in done.items() if not isinstance(each, str)}
    trees: dict[str, Any] = {
        f"group_{k}": each.tree.copy() for k, each in enumerate(done.values()) if not isinstance(each, str)
    }
    for name, dataset in whole.inference.groups.items():
        if not name.endswith("sample_stats"):
            trees[name] = _add_groups(dataset, name, fitted, list(done))
    status = {name: each if isinstance(each, str) else "ok" for name, each in done.items()}
    details = {
        "groups": {
            "column": groups.column,
            "shared_strata": groups.shared,
            "sizes": groups.sizes,
            "status": status,
        }
    }
    return maihda_result(whole, trees, details, _notes(whole, groups, done), fitted)


def _add_groups(
    dataset: xr.Dataset, name: str, fitted: dict[str, MaihdaResult], labels: list[str]
) -> xr.Dataset:
    """One group of the tree with the groups' values added. Whatever a group lacks is NaN."""
    dataset = dataset.copy()
    for quantity in (each for each in BY_GROUP if each in dataset and "contrast" not in dataset[each].dims):
        own = dataset[quantity]
        values = np.full((*own.shape, len(labels)), np.nan)
        for label, result in fitted.items():
            if name in result.tree.children:
                theirs = result.tree[name].to_dataset()[quantity]
                values[..., labels.index(label)] = theirs.reindex_like(own)
        dataset[by_group(quantity)] = ((*own.dims, "group"), values, own.attrs | {"label": quantity})
    return dataset.assign_coords(group=labels)


def _notes(whole: Analysis, groups: Groups, done: dict[str, MaihdaResult | str]) -> list[str]:
    notes = Notes(
        Note("group-skipped", f"Group {name!r} was skipped. {each}")
        for name, each in done.items()
        if isinstance(each, str)
    )
    fitted = {name: each for name, each in done.items() if not isinstance(each, str)}
    if not groups.shared:
        notes.remark(
            "strata-by-group",
            "Each group made its own bins and strata, so a stratum need not mean the same in each.",
        )
    elif fewer := [name for name, each in fitted.items() if each.n_strata < len(whole.design.coding.strata)]:
        notes.warn(
            "strata-by-group",
            f"Some strata are empty in {listing(fewer)}, so the groups' VPCs are over different strata.",
        )
    own = {
        name: [note for note in view_of(each).notes if note not in whole.notes]
        for name, each in fitted.items()
    }
    return notes + owned(
        own, lambda names: f"In {'every group' if len(names) == len(done) else listing(names)}"
    )
