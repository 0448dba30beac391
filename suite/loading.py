"""Opening a saved result as the kind that it was."""

from importlib import import_module

import xarray as xr

from stratalens.core.errors import InputError
from stratalens.core.results.result import Result
from stratalens.core.results.storage import PathLike, read_tree

_CLASSES = {
    "maihda": ("intersectional.result", "MaihdaResult"),
    "model comparison": ("intersectional.model_comparison", "ModelComparison"),
    "outcomes": ("intersectional.outcomes", "SeveralOutcomes"),
    "hurdle": ("intersectional.hurdle", "Hurdle"),
    "study": ("simulate.studies.result", "Study"),
    "comparison": ("comparison", "Comparison"),
    "description": ("intersectional.description", "Description"),
    "prevented fraction": ("prevented.result", "PFResult"),
    "sample size": ("planning.result", "Plan"),
    "survival prevented fraction": ("prevented.survival.result", "SurvivalPF"),
    "several comparisons": ("several.result", "SeveralComparisons"),
    "hodges-lehmann": ("mitigated.result", "Shift"),
    "mitigated fraction": ("mitigated.result", "MitigatedFraction"),
    "multistage bootstrap": ("multistage.analysis", "MultistageBootstrap"),
    "paired mitigated fraction": ("mitigated.result", "PairedFraction"),
    "shapley": ("intersectional.stepwise.results", "ShapleyResult"),
    "stepwise": ("intersectional.stepwise.results", "StepwiseResult"),
}


def from_tree(tree: xr.DataTree) -> Result:
    """The result that a tree belongs to."""
    module, name = _CLASSES[tree.attrs["kind"]]
    result: Result = getattr(import_module(f"stratalens.{module}"), name)(tree)
    return result


def load(path: PathLike) -> Result:
    """Open a result that `Result.save` wrote. Nothing in the file is run.

    Examples
    --------
    >>> import tempfile, stratalens as sl
    >>> a = sl.maihda("hrs_work ~ (1 | gender:race:edu)", sl.datasets.load("acs"), method="reml")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     a.save(f"{folder}/hours.nc")
    ...     sl.load(f"{folder}/hours.nc").summary().equals(a.summary())
    True
    """
    tree = read_tree(path)
    if (kind := str(tree.attrs.get("kind"))) not in _CLASSES:
        raise InputError(
            f"{str(path)!r} holds a kind of result, {kind!r}, that this stratalens lacks.", "Upgrade it."
        )
    try:
        for node in tree.descendants:
            if node.attrs.get("kind") == "maihda" and node.attrs["format_version"] == 1:
                from_tree(node)  # which labels the draws of a result within this one
        repr(result := from_tree(tree))
    except (LookupError, ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"{str(path)!r} is damaged: part of the result is missing.", "Save it again."
        ) from error
    return result
