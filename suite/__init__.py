"""Inference for data that comes in strata and clusters.

Each name is imported when it is first used, so that importing the package, or asking the command for
help, is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stratalens import datasets, simulate
    from stratalens.comparison import compare
    from stratalens.core.data.strata import make_strata
    from stratalens.core.errors import InputError
    from stratalens.core.files.table import read_table
    from stratalens.core.output.documents.exports import export_table
    from stratalens.core.results.result import Result
    from stratalens.intersectional.analysis import fit_maihda, maihda
    from stratalens.intersectional.description import describe
    from stratalens.intersectional.model_comparison import compare_models
    from stratalens.intersectional.stepwise.analysis import shapley_pcv, stepwise_pcv
    from stratalens.loading import load
    from stratalens.mitigated.analysis import mitigated_fraction
    from stratalens.mitigated.pairs import paired_mf
    from stratalens.mitigated.shift import hodges_lehmann
    from stratalens.multistage.analysis import multistage_bootstrap
    from stratalens.planning.mitigated import sample_size_mf
    from stratalens.planning.prevented import sample_size_pf
    from stratalens.prevented.analysis import (
        clustered_pf,
        incidence_pf,
        paired_pf,
        prevented_fraction,
        stratified_pf,
    )
    from stratalens.prevented.case_control import case_control_pf
    from stratalens.prevented.survival.analysis import survival_pf

_HOMES = {
    "InputError": "core.errors",
    "Result": "core.results.result",
    "case_control_pf": "prevented.case_control",
    "clustered_pf": "prevented.analysis",
    "compare": "comparison",
    "compare_models": "intersectional.model_comparison",
    "datasets": "",
    "simulate": "",
    "describe": "intersectional.description",
    "export_table": "core.output.documents.exports",
    "fit_maihda": "intersectional.analysis",
    "incidence_pf": "prevented.analysis",
    "hodges_lehmann": "mitigated.shift",
    "load": "loading",
    "maihda": "intersectional.analysis",
    "make_strata": "core.data.strata",
    "mitigated_fraction": "mitigated.analysis",
    "multistage_bootstrap": "multistage.analysis",
    "paired_mf": "mitigated.pairs",
    "paired_pf": "prevented.analysis",
    "prevented_fraction": "prevented.analysis",
    "read_table": "core.files.table",
    "sample_size_mf": "planning.mitigated",
    "sample_size_pf": "planning.prevented",
    "shapley_pcv": "intersectional.stepwise.analysis",
    "stepwise_pcv": "intersectional.stepwise.analysis",
    "stratified_pf": "prevented.analysis",
    "survival_pf": "prevented.survival.analysis",
}

__all__ = [
    "InputError",
    "Result",
    "case_control_pf",
    "clustered_pf",
    "compare",
    "compare_models",
    "datasets",
    "describe",
    "export_table",
    "fit_maihda",
    "hodges_lehmann",
    "incidence_pf",
    "load",
    "maihda",
    "make_strata",
    "mitigated_fraction",
    "multistage_bootstrap",
    "paired_mf",
    "paired_pf",
    "prevented_fraction",
    "read_table",
    "sample_size_mf",
    "sample_size_pf",
    "shapley_pcv",
    "simulate",
    "stepwise_pcv",
    "stratified_pf",
    "survival_pf",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"{__name__}.{_HOMES[name] or name}")
    return getattr(module, name) if _HOMES[name] else module


def __dir__() -> list[str]:
    return __all__
