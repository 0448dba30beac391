"""Notes and errors with their remedies as flags of the command that is running."""

import re
import shlex
from collections.abc import Callable, Collection, Mapping
from contextvars import ContextVar
from typing import Any

from stratalens.core.results.notes import reworded
from stratalens.intersectional.option_record import OPTIONS

FLAGS: ContextVar[Callable[[], Collection[str]]] = ContextVar("flags", default=set)
"""Gives the running command's flags."""

_FUNCTIONS = {
    "fit_maihda": "stratalens maihda --single",
    "stepwise_pcv": "stratalens stepwise",
    "compare_models": "stratalens compare-models",
    "prevented_fraction": "--design single",
    "stratified_pf": "--design stratified",
    "clustered_pf": "--design clustered",
    "survival_pf": "Surv() in the formula",
    "mitigated_fraction": "stratalens mf with cluster() in the formula",
    "multistage_bootstrap": "the multi-stage bootstrap, which is in the Python package",
    "prior_sensitivity()": "--show sensitivity",
    "trajectories()": "--show trajectories",
    "strata()": "--show strata",
    "loo()": "--show loo",
    "predictive_check()": "--show check",
    "read_table": "the file's reader",
}
_BARE_OPTION = re.compile(r"""(?<![\w'"“=-])[a-z]+(_[a-z]+)+(?![\w'"=(])""")
_OF_FIGURES = {"quantity", "quantities", "n_labels", "label_by"}


def _spelled(name: str, value: Any) -> str | None:
    singular = name.removesuffix("s") if name in {"priors", "labels"} else name
    flag = f"--{'no-' * (value is False)}{singular.replace('_', '-')}"
    if flag not in FLAGS.get()():
        return None
    if value is ... or isinstance(value, bool):
        return flag
    if name == "na_values":
        markers = [each for own in value.values() for each in own] if isinstance(value, Mapping) else value
        everywhere = " (which holds for every column)" * isinstance(value, Mapping)
        return " ".join(f"{flag} {shlex.quote(str(each))}" for each in markers) + everywhere
    if isinstance(value, Mapping):
        joined = {
            key: ",".join(map(str, each)) if isinstance(each, list) else each for key, each in value.items()
        }
        return " ".join(f"{flag} {shlex.quote(f'{key}={each}')}" for key, each in joined.items())
    return f"{flag} {shlex.join(map(str, value if isinstance(value, list) else [value]))}"


def _in_words(name: str, value: Any) -> str | None:
    """An option that the command has no flag for. A figure's other options are given by name."""
    if name in _OF_FIGURES:
        return f"--figure-option {name.replace('_', '-')}" + f"={value}" * (value is not ...)
    return "the data file to stratalens maihda" if name == "data" and value is ... else None


def can_be_followed(remedy: str) -> bool:
    """Whether the running command has a flag for each of a MAIHDA's options that a remedy names."""
    return all(_spelled(name, ...) for name in re.findall(r"\b([a-z_]+)=", remedy) if name in OPTIONS)


def for_the_terminal(message: str) -> str:
    from stratalens.core.output.tables.headings import spelled_out

    def spell(name: str, value: Any) -> str | None:
        return _spelled(name, value) or _in_words(name, value)

    flagged = _BARE_OPTION.sub(
        lambda found: _spelled(found[0], ...) or found[0], reworded(message, spell, _FUNCTIONS)
    )
    return spelled_out(flagged)
