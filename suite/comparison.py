"""Results side by side."""

from functools import cached_property

import numpy as np
import pandas as pd

from stratalens.core.errors import InputError, in_words, listing
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.typesetting import typeset
from stratalens.core.output.view import Plots
from stratalens.core.results.call import recorded
from stratalens.core.results.display import Headline
from stratalens.core.results.fingerprint import same_rows
from stratalens.core.results.notes import Notes, owned
from stratalens.core.results.result import Result, assemble, view_of
from stratalens.intersectional.published import Published
from stratalens.loading import from_tree

_MAIN_QUANTITIES = (
    r"(vpc|pcv(_slope|_total|_shapley)?|additive_share|auc|c_index|mor|mrr|mhr|pf|rr|or|hr|mf|hl|coverage)"
    r"(_adjusted)?(\[|$)"
)


class Comparison(Published):
    """Several results. Its tree holds each one's tree, as ``result_0``, ``result_1`` and so on."""

    _kind = "comparison"

    @cached_property
    def results(self) -> dict[str, Result]:
        """The results that are compared, by name."""
        names = self._details["names"]
        return {name: from_tree(self.tree.children[f"result_{k}"].copy()) for k, name in enumerate(names)}

    def summary(self, level: float | None = None, interval: str = "eti") -> pd.DataFrame:
        """The quantities that the results share, indexed by quantity and result."""
        tables = {name: each.summary(self._level(level), interval) for name, each in self.results.items()}
        together = pd.concat(tables, names=["result"])[["estimate", "lower", "upper"]]
        together = together.reorder_levels([*range(1, together.index.nlevels), 0])
        places = pd.Index(_shared(list(tables.values()))).get_indexer(together.droplevel(-1).index)
        return together.iloc[np.argsort(places, kind="stable")[(places < 0).sum() :]]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            f"{name}.{key}": captioned(table, f"{name}: {table.attrs['caption']}")
            for name, each in self._shown_members().items()
            for key, table in each.tables().items()
        }

    def _answer_without_paper(self) -> Answer:
        """Each result's own findings under its name, and the main quantities that they share."""
        views = self._view().members()
        answers = {name: each.answer() for name, each in views.items()}
        titles = list(dict.fromkeys(each.title for each in answers.values()))
        title = f"{titles[0] if len(titles) == 1 else 'Results'}: {in_words(answers)} compared"
        summary = self._summary_table()[["estimate", "lower", "upper"]]
        main = summary.index.get_level_values(0).astype(str).str.match(_MAIN_QUANTITIES)
        summary = captioned(summary[main] if main.any() else summary, "The results side by side")
        for own in (each.summary_table().attrs for each in views.values()):
            summary.attrs["labels"] = summary.attrs.get("labels", {}) | own.get("labels", {})
            summary.attrs["own_names"] = summary.attrs.get("own_names") or own.get("own_names")
        sentences = [
            f"{name}: {' '.join(each.sentences)}" for name, each in answers.items() if each.sentences
        ]
        return Answer(title, sentences, typeset(summary))

    def _account(self) -> Account:
        return Account({"summary": self._answer().table})

    def _members(self) -> dict[str, Result]:
        return self.results

    def _plots(self) -> Plots:
        from stratalens.core.output.plots.quantities import quantity_plots

        return quantity_plots(self._view()) if self.summary().index.nlevels == 2 else {}

    def _headline(self) -> Headline:
        table, headlines = (
            self.summary(),
            {name: view_of(each).headline() for name, each in self.results.items()},
        )
        titles = list(dict.fromkeys(each.title for each in headlines.values()))
        facts = [
            f"{name}: {'. '.join([each.title] * (len(titles) > 1) + each.facts)}"
            for name, each in headlines.items()
        ]
        name, first = next(iter(headlines.items()))
        meaning = f"From {name}: {first.meaning}" if first.meaning else ""
        return Headline(
            titles[0] if len(titles) == 1 else "Comparison", facts, table, self.level, meaning, self.notes
        )


def _shared(summaries: list[pd.DataFrame]) -> list[str]:
    """The quantities that at least two summaries have, in the order they first appear."""
    names = pd.Index([name for summary in summaries for name in summary.index])
    return list(names[names.duplicated(keep=False)].unique())


@recorded()
def compare(**results: Result) -> Comparison:
    """Put the intervals of two or more results side by side.

    Parameters
    ----------
    **results
        Each under the name that it is to be shown by. They must share a quantity.

    Examples
    --------
    >>> import stratalens as sl
    >>> formula, acs = "hrs_work ~ (1 | gender:race:edu:married)", sl.datasets.load("acs")
    >>> reml, ml = (sl.maihda(formula, acs, method=method) for method in ("reml", "ml"))
    >>> both = sl.compare(reml=reml, ml=ml)
    >>> both.summary().loc["pcv", "estimate"].round(2).to_dict()
    {'reml': 0.9, 'ml': 0.98}
    """
    if len(results) < 2 or not all(
        isinstance(each, Result) and view_of(each).kind != "comparison" for each in results.values()
    ):
        raise InputError("compare takes two or more results by name: compare(bayes=a, bootstrap=b).")
    if not _shared([each.summary() for each in results.values()]):
        raise InputError(f"{listing(results)} share no quantity, so there is nothing to compare.")
    views = {key: view_of(each) for key, each in results.items()}
    (name, first), *others = views.items()
    notes = Notes()
    if different := [other for other, each in others if same_rows(first.details, each.details) is False]:
        sizes = ", ".join(
            f"{key} {each.details['n_rows']:,}" for key, each in views.items() if "n_rows" in each.details
        )
        notes.warn(
            "different-samples",
            f"{in_words(different)} and {name} were fitted on different rows or "
            f"outcomes{f' (rows: {sizes})' if sizes else ''}, so the methods are not all that differs.",
        )
    if len({each.level for each in results.values()}) > 1:
        notes.remark("common-level", f"All intervals are shown at the level of {name}, {first.level:g}.")
    notes += owned({key: each.notes for key, each in views.items()})
    members = {f"result_{k}": each.complete_tree().copy() for k, each in enumerate(views.values())}
    return assemble(Comparison, members, level=first.level, notes=notes, details={"names": list(results)})
