"""The figures that a result holds: estimates with their draws, replicates or limits, in one tree."""

import json
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats, batches
from stratalens.core.errors import InputError, require_choice, require_level
from stratalens.core.results.intervals import bias_corrected, equal_tailed, highest_density
from stratalens.core.results.monte_carlo import ERROR_COLUMNS, limit_errors
from stratalens.core.results.notes import Note, restored_notes
from stratalens.core.results.storage import PathLike, write_tree


def _bca(draws: Floats, estimates: Floats, accelerations: Floats, level: float) -> Floats:
    limits = bias_corrected(draws, estimates, accelerations, level)
    if np.isnan(limits).all():
        raise InputError(
            "BCa is undefined for these data: the leave-one-out estimates are undefined or all the "
            "same, or the replicates lie too far to one side of the estimate.",
            'Use "eti" or "hdi".',
        )
    return limits


class Estimates:
    """The part of a `Result` that reads and saves its tree."""

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree

    @property
    def notes(self) -> list[str]:
        """All that was dropped, recoded, binned, approximated or doubtful."""
        return [str(note) for note in self._notes()]

    def _notes(self) -> list[Note]:
        return restored_notes(self.tree.attrs)

    @property
    def level(self) -> float:
        """The level of the intervals, unless a method is given another."""
        return float(self.tree.attrs["level"])

    @property
    def seed(self) -> int | None:
        """The seed that repeats this result, if anything in it is random."""
        return self._details.get("seed")

    @cached_property
    def _details(self) -> dict[str, Any]:
        return dict(json.loads(self.tree.attrs["details"]))

    def _group(self, name: str) -> xr.Dataset:
        return (self.tree.children[name] if name in self.tree.children else self.tree[name]).to_dataset()

    def _level(self, level: float | None) -> float:
        return self.level if level is None else require_level(level)

    @property
    def _source(self) -> str | None:
        """The group that holds draws or replicates."""
        return next((name for name in ("posterior", "bootstrap") if name in self.tree.children), None)

    def _values_of(self, group: xr.Dataset, leading: int) -> tuple[list[str], Floats]:
        """The quantities' names, and their values with a row for each place on the `leading` dimensions."""
        blocks, names, estimates = [], [], self.tree.children["estimate"].variables
        for name in group.data_vars:
            variable, label = group.variables[name], estimates[name].attrs.get("label", name)
            coordinates = [[str(each) for each in group[dim].values] for dim in variable.dims[leading:]]
            names += [f"{label}[{', '.join(each)}]" if each else label for each in product(*coordinates)]
            blocks.append(variable.to_numpy().reshape(prod(variable.shape[:leading]), -1))
        return names, np.concatenate(blocks, axis=1)

    def _draws(self) -> pd.DataFrame:
        """The draws or replicates, with a column for each quantity that has them."""
        if not self._source:
            return pd.DataFrame()
        names, values = self._values_of(self._group(self._source), 2)
        return pd.DataFrame(values, columns=pd.Index(names, name="quantity"))

    def _closed_form(self, level: float) -> xr.Dataset | None:
        """The limits that need no draws, along a first dimension ``bound``. The tree holds one level's."""
        return None

    def summary(self, level: float | None = None, interval: str = "eti") -> pd.DataFrame:
        """Each quantity's estimate and interval, then its diagnostics.

        Parameters
        ----------
        level : float, optional
            By default the level that the analysis was run with.
        interval : {"eti", "hdi", "bca"}
            Equal-tailed (for a bootstrap, percentile), highest-density, or bias-corrected and accelerated.
            BCa is for bootstraps that resample one kind of thing, and is an error if no quantity has it.

        Returns
        -------
        DataFrame
            ``estimate`` is the posterior median or the fitted value. Limits are NaN where there are none.
            After MCMC, equal-tailed limits have their Monte Carlo standard errors in ``mcse_lower`` and
            ``mcse_upper``. With imputed data, ``fmi`` is the fraction of missing information.
        """
        require_choice("interval", interval, ("eti", "hdi", "bca"))
        level = self._level(level)
        if interval == "bca" and "acceleration" not in self.tree.children:
            raise InputError(
                "This result has no BCa interval: that needs a bootstrap that resamples one level only, "
                "subjects or clusters, for a mitigated fraction, a shift or a multi-stage bootstrap.",
                'Use "eti" or "hdi".',
            )
        if (level, interval) not in self._known_summaries:
            self._known_summaries[level, interval] = self._summarise(level, interval)
        return self._known_summaries[level, interval].copy()

    @cached_property
    def _known_summaries(self) -> dict[tuple[float, str], pd.DataFrame]:
        """Kept, as a report asks for the summary many times."""
        return {}

    def _summarise(self, level: float, interval: str) -> pd.DataFrame:
        names, (estimates,) = self._values_of(self._group("estimate"), 0)
        place = {name: k for k, name in enumerate(names)}

        def by_quantity(own: list[str], values: Floats) -> Floats:
            """Rows of values for some of the quantities, with NaN for the others."""
            found = np.full((len(values), len(names)), np.nan)
            found[:, [place[name] for name in own]] = values
            return found

        limits, further = np.full((2, len(names)), np.nan), {}
        if (closed := self._closed_form(level)) is not None:
            limits = by_quantity(*self._values_of(closed, 1))
        drawn, draws = (
            self._values_of(self._group(self._source), 2) if self._source else ([], np.empty((0, 0)))
        )
        if len(draws):
            places = [place[name] for name in drawn]
            if interval == "bca":
                accelerations = by_quantity(*self._values_of(self._group("acceleration"), 0))[0]
                limits[:, places] = _bca(draws, estimates[places], accelerations[places], level)
            else:
                limits[:, places] = (highest_density if interval == "hdi" else equal_tailed)(draws, level)
            limits[:, np.isnan(estimates)] = np.nan
            if self._source == "bootstrap":
                counts = by_quantity(drawn, (~np.isnan(draws)).sum(axis=0)[None])[0]
                limits[:, counts < len(draws) / 2] = np.nan
                further["replicates"] = counts if np.isnan(counts).any() else counts.astype(np.int64)
        if "diagnostics" in self.tree.children:
            diagnostics = self._group("diagnostics")
            further |= zip(
                diagnostics["metric"].to_numpy(), by_quantity(*self._values_of(diagnostics, 1)), strict=True
            )
            if interval == "eti":
                errors = by_quantity(drawn, self._limit_errors(draws, level))
                further |= zip(ERROR_COLUMNS, np.where(np.isnan(limits), np.nan, errors), strict=True)
        if "missing_information" in self.tree.children:
            further["fmi"] = by_quantity(*self._values_of(self._group("missing_information"), 0))[0]
        columns = {"estimate": estimates, "lower": limits[0], "upper": limits[1], **further}
        return pd.DataFrame(columns, pd.Index(names, name="quantity"))

    def _limit_errors(self, draws: Floats, level: float) -> Floats:
        by_chain = np.asarray(draws, float).T.reshape(
            draws.shape[1], self.tree["posterior"].sizes["chain"], -1
        )
        return np.hstack([limit_errors(by_chain[part], level) for part in batches(len(by_chain), len(draws))])

    def save(self, path: PathLike) -> None:
        """Write the result as netCDF, for `stratalens.load`. Only a whole file replaces an older one."""
        write_tree(self._complete_tree(), path)

    def _complete_tree(self) -> xr.DataTree:
        """The tree, with whatever is worked out only when first needed."""
        return self.tree
