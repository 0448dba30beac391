"""A hurdle model: one MAIHDA of whether there is any, one of the amount, and the strata's means from both."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from stratalens.core.errors import InputError
from stratalens.core.families import HURDLES
from stratalens.core.formula.parse import Formula
from stratalens.core.output.view import Plots, View
from stratalens.core.results.display import Headline
from stratalens.core.results.notes import owned
from stratalens.core.results.result import assemble, presented, view_of
from stratalens.intersectional.margins.setting import At
from stratalens.intersectional.margins.tables import Side
from stratalens.intersectional.outcomes import SeveralOutcomes
from stratalens.intersectional.result import MaihdaResult, join_parts, maihda_view

_OF_THE_AMOUNT = ("theta", "sigma", "sd_dispersion")


class Hurdle(SeveralOutcomes):
    """What `stratalens.maihda` returns for a hurdle family. `results` has the parts "any" and "amount"."""

    _kind = "hurdle"
    _member = "part"

    @cached_property
    def results(self) -> dict[str, MaihdaResult]:  # type: ignore[override]
        """The two parts, each a whole MAIHDA."""
        found = {
            name: MaihdaResult(self.tree.children[f"result_{k}"].copy())
            for k, name in enumerate(self._details["names"])
        }
        join_parts(*found.values())
        return found

    @property
    def _whole(self) -> MaihdaResult:
        """The first part has every row and stratum, and so gives the tables of both together."""
        return presented(self.results["any"], self._presentation)

    def strata(
        self, model: str | None = None, *, at: At = "members", level: float | None = None, data: Any = None
    ) -> pd.DataFrame:
        """Each stratum's mean, zeros included: the mean over its members of chance × expected amount.

        The arguments are those of `MaihdaResult.strata`.

        Examples
        --------
        >>> import stratalens as sl
        >>> nmes = sl.datasets.load("nmes")
        >>> formula = "visits ~ (1 | gender:afam:insurance)"
        >>> a = sl.maihda(formula, nmes, family="hurdle-poisson", method="reml")
        >>> a.strata()[["observed", "estimate"]].iloc[0].round(1).tolist()
        [6.3, 6.2]
        """
        return self._whole.strata(model, at=at, scale="original", level=level, data=data)

    def margins(self, dimensions: str | Sequence[str], **options: Any) -> pd.DataFrame:
        """`MaihdaResult.margins` of the mean, zeros included."""
        return self._whole.margins(dimensions, scale="original", **options)

    def contrast(self, first: Side, second: Side, **options: Any) -> pd.DataFrame:
        """`MaihdaResult.contrast` of the mean, zeros included."""
        return self._whole.contrast(first, second, scale="original", **options)

    def _of_each(self, method: str, *args: Any, **options: Any) -> pd.DataFrame:
        tables = {
            name: getattr(each, method)(*args, **options) for name, each in self._shown_members().items()
        }
        together = pd.concat(tables, names=["part"])
        together.attrs = {
            "notes": owned({name: each.attrs.get("notes", []) for name, each in tables.items()})
        }
        return together

    def fixed_effects(self, model: str | None = None, **options: Any) -> pd.DataFrame:
        """Both parts' `MaihdaResult.fixed_effects`."""
        return self._of_each("fixed_effects", model, **options)

    def interactions(self, **options: Any) -> pd.DataFrame:
        """Both parts' `MaihdaResult.interactions`."""
        return self._of_each("interactions", **options)

    def predictive_check(self, model: str | None = None, **options: Any) -> pd.DataFrame:
        """Both parts' `MaihdaResult.predictive_check`."""
        return self._of_each("predictive_check", model, **options)

    def groups(self, **options: Any) -> pd.DataFrame:
        """Both parts' `MaihdaResult.groups`."""
        return self._of_each("groups", **options)

    def group(self, name: Any) -> "Hurdle":
        """One group's whole result."""
        parts = {part: each.group(name) for part, each in self.results.items()}
        return presented(hurdle_result(parts), self._presentation)

    def _tables(self) -> dict[str, pd.DataFrame]:
        found = super()._tables()
        return (
            {"strata": found.pop("any.strata_original")} | found if "any.strata_original" in found else found
        )

    def _plots(self) -> Plots:
        from stratalens.intersectional.plots.ranked import plot_amounts

        def predicted(
            view: View, *, model: str | None = None, facet: Any = None, n_strata: int | None = None
        ) -> Any:
            return plot_amounts(view.members()["any"], model=model, facet=facet, n_strata=n_strata)  # type: ignore[arg-type]

        return {"predicted": predicted}

    def _headline(self) -> Headline:
        return replace(super()._headline(), title=f"Hurdle MAIHDA: {self._details['formula']}")


def part_options(formula: Formula, given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The options of each part, from those of `stratalens.maihda`."""
    refusals = {
        "A hurdle model takes one column of zeros and amounts as its outcome.": (
            len(formula.outcome) > 1 or formula.follow_up or formula.is_logged or given.get("outcome_levels")
        ),
        "A hurdle model takes no offset: an exposure raises the chance of any and the amount in ways that no "
        "one offset describes. Enter its logarithm as a covariate.": formula.offsets,
        "A hurdle model has no growth curves: a person's effects on the two parts would be taken as "
        "independent. Pass the person as context=, or analyse one wave at a time.": given.get("id"),
        "A hurdle model estimates its own θ. Leave theta= out.": given.get("theta"),
        "In a hurdle model weights= count rows, as the chance of any has no residual variance to divide. "
        "Pass survey weights as sampling_weights=.": given.get("weight_type") == "precision",
    }
    if refused := [text for text, applies in refusals.items() if applies]:
        raise InputError(refused[0])
    shared = {**given, "weight_type": "frequency" if given.get("weights") else given.get("weight_type")}
    first = shared | {"part": "any", "family": "binomial", "dispersion": None}
    if isinstance(priors := given.get("priors"), Mapping):
        first["priors"] = {key: each for key, each in priors.items() if key not in _OF_THE_AMOUNT}
    return {
        "any": first,
        "amount": shared | {"part": "amount", "family": HURDLES[given["family"]], "link": None},
    }


def hurdle_result(parts: Mapping[str, MaihdaResult]) -> Hurdle:
    join_parts(*parts.values())
    first = maihda_view(parts["any"])
    whole = assemble(
        Hurdle,
        {f"result_{place}": each.tree.copy() for place, each in enumerate(parts.values())},
        level=first.level,
        notes=owned({name: view_of(each).notes for name, each in parts.items()}),
        details={
            "names": list(parts),
            "formula": first.coding.formula.text,
            **{key: first.details[key] for key in ("seed", "labels", "n_rows", "fingerprint")},
        },
    )
    whole.results = dict(parts)
    return whole
