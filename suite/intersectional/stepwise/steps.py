"""The models of a stepwise analysis: one design, and for each model the variables that it holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats
from stratalens.core.data.labels import sentence_case
from stratalens.core.design.build import build_design
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind
from stratalens.core.design.options import DesignOptions
from stratalens.core.design.sample import read_sample
from stratalens.core.errors import InputError, in_words, listing
from stratalens.core.formula.covariates import Covariates, made_from, term_name
from stratalens.core.formula.parse import Term, parse_formula
from stratalens.core.mixed.model import MixedModel, build_model
from stratalens.core.results.notes import Note, Notes, about

type Pair = tuple[str, str]


@dataclass(frozen=True)
class Step:
    """What a model holds besides the formula's own covariates."""

    label: str
    dimensions: frozenset[str] = frozenset()
    terms: frozenset[Term] = frozenset()
    interactions: frozenset[Pair] = frozenset()

    def adds_only_dimensions(self, before: "Step") -> bool:
        """Whether one joint model can stand for both: only main effects differ, and no pair is crossed."""
        return self.terms == before.terms and not self.interactions


@dataclass(frozen=True)
class ModelPath:
    """Models on the same rows. The first is the null model.

    If `stepwise`, each adds to the one before it, or unless `cumulative` to the null model. If not, they are
    all subsets of the dimensions (Shapley). The last of a `cumulative` path holds all that the others do.
    """

    design: Design
    steps: list[Step]
    stepwise: bool
    cumulative: bool = True

    @property
    def pairs(self) -> list[tuple[Step, Step]]:
        """Each model after the first, behind the one that it adds to."""
        return [(self.steps[k * self.cumulative], step) for k, step in enumerate(self.steps[1:])]

    def model(self, step: Step, *, joint: bool = False, compressed: bool = True) -> MixedModel:
        """A step's model, or the joint model with that step's covariates."""
        kind: ModelKind = "joint" if joint else "adjusted" if step.dimensions else "null"
        coding = self.design.coding
        blocks, held, main = coding.fixed_names(kind), self._covariate_names(step), self._main(step)
        wanted = {
            "null": [name in held for name in blocks["null"]],
            "main": list(main | joint),
            "main_slope": list(main | joint) * len(blocks["slope"]),
            "crossed": [
                pair in step.interactions
                for pair in coding.interactions
                for _ in coding.strata.products(coding.strata.levels, pair)[1]
                * len(coding.stratum_components)
            ],
        }
        kept = [each for role, block in blocks.items() for each in wanted.get(role, [True] * len(block))]
        without = [position for position, each in enumerate(kept) if not each]
        return build_model(self.design, kind, compressed=compressed, without=without)

    def dummies(self, step: Step) -> Floats:
        """The main effects that a step holds: (strata, columns)."""
        strata = self.design.coding.strata
        return strata.dummies(strata.levels)[0][:, self._main(step)]

    def _main(self, step: Step) -> np.ndarray:
        dimensions = self.design.coding.strata.dimensions
        return np.array([each.name in step.dimensions for each in dimensions for _ in each.levels[1:]])

    def _covariate_names(self, step: Step) -> list[str]:
        coding, own = self.design.coding, {_key(term) for term in step.terms}
        later = {_key(term) for each in self.steps for term in each.terms} - own
        if not later:
            return list(coding.covariate_names)
        held = tuple(term for term in coding.covariates.null if _key(term) not in later)
        values, cells = self.design.variables.covariates, len(self.design.stratum)
        names = replace(coding.covariates, null=held).matrix(values, cells)[1]
        if not set(names) <= set(coding.covariate_names):
            raise InputError(
                f"The model at step {step.label!r} has an interaction without the terms that it is made of.",
                "Add those first.",
            )
        return names


def _key(term: Term) -> frozenset[str]:
    return frozenset(variable.text for variable in term)


def _spelled(step: str, frame: pd.DataFrame) -> str:
    return f"`{step}`" if step in frame.columns and not step.isidentifier() else step


def _terms_of(step: str, frame: pd.DataFrame) -> tuple[Term, ...]:
    try:
        parsed = parse_formula(f"y ~ ({_spelled(step, frame)}) + (1 | a:b)")
    except InputError as error:
        raise error.about(f"Cannot use {step!r} as a step, which is a column or a term.") from None
    if parsed.contexts or not parsed.terms:
        raise InputError(
            f"The step {step!r} names no variable.", "Give a column, or a term such as 'I(age^2)'."
        )
    return parsed.terms


def _interactions(
    formula: str, frame: pd.DataFrame, options: DesignOptions, terms: Sequence[Term]
) -> dict[Term, Pair]:
    """The terms that cross two dimensions, each with those in the strata's order."""
    if all(len(term) == 1 for term in terms):
        return {}
    dimensions = read_sample(parse_formula(formula), frame, options).roles.dimensions
    found: dict[Term, Pair] = {}
    for term in terms:
        sources = [made_from(variable, dimensions) for variable in term]
        among = [name for name in dimensions if (name,) in sources]
        if len(among) > 2:
            raise InputError(
                f"{term_name(term)!r} crosses {len(among)} dimensions, and a step can cross only two.",
                f"Add two-way interactions, such as '{among[0]}:{among[1]}'.",
            )
        if len(among) == len(term) == 2:
            found[term] = among[0], among[1]
    return found


def _check_interactions(path: ModelPath, step: Step) -> None:
    """Refuse an interaction without its main effects, and a model that leaves the strata nothing."""
    strata = path.design.coding.strata
    for first, second in sorted(step.interactions):
        if absent := [name for name in (first, second) if name not in step.dimensions]:
            together = f"write the step as '{first} * {second}', which holds them too."
            raise InputError(
                f"The step {step.label!r} has an interaction, but its model lacks the main "
                f"{'effects' if absent[1:] else 'effect'} of {in_words(absent)}.",
                f"Add the main effects first, or {together}" if path.cumulative else sentence_case(together),
            )
    products = [strata.products(strata.levels, pair)[0] for pair in step.interactions]
    fixed = np.column_stack([np.ones(len(strata)), path.dummies(step), *products])
    if products and np.linalg.matrix_rank(fixed) == len(strata):
        raise InputError(
            f"With the step {step.label!r}, the fixed effects reproduce each of the {len(strata)} strata, "
            "which leaves no variance between them to estimate.",
            "Leave that step out.",
        )


def stepwise_path(
    formula: str,
    frame: pd.DataFrame,
    options: DesignOptions,
    names: Sequence[str] | None,
    *,
    cumulative: bool = True,
) -> ModelPath:
    """The null model and one model for each of `names`, which are by default the dimensions."""
    terms = {name: _terms_of(name, frame) for name in names or ()}
    added = "".join(f" + ({_spelled(name, frame)})" for name in terms)
    pairs = _interactions(formula + added, frame, options, [term for each in terms.values() for term in each])
    if pairs:
        # A design takes no interaction among dimensions as a term, so it is given their main effects.
        added = "".join(
            " + " + (" + " if term in pairs else ":").join(f"({_spelled(each.text, frame)})" for each in term)
            for own in terms.values()
            for term in own
        )
    design = build_design(formula + added, frame, options)
    design = replace(design, coding=replace(design.coding, interactions=tuple(dict.fromkeys(pairs.values()))))
    dimensions = design.coding.strata.names
    if crossed := design.coding.covariates.crossed:
        raise InputError(
            f"{listing(map(term_name, crossed))} crosses a covariate with a dimension, so what it explains "
            "belongs to neither alone.",
            "Leave it out here; a MAIHDA without steps takes it.",
        )
    # The note that dimensions wait for the adjusted model does not describe these models.
    design.notes[:] = [note for note in design.notes if Note.of(note).code != "main-effects-held-back"]
    steps = [Step("(null)" if "null" in (names or dimensions) else "null")]
    path = ModelPath(design, steps, stepwise=True, cumulative=cumulative)
    for name in names or dimensions:
        own, last = terms.get(name, ()), steps[-1 if cumulative else 0]
        found = Covariates.sort([term for term in own if term not in pairs], dimensions)
        crossing = {term: pairs[term] for term in own if term in pairs}
        used = {
            column for term in found.main for variable in term for column in made_from(variable, dimensions)
        }
        known = {_key(term) for term in last.terms}
        new = {term for term in found.null if _key(term) not in known}
        held = last.dimensions | (used if names else {name})
        step = Step(name, held, last.terms | new, last.interactions.union(crossing.values()))
        if any(replace(step, label=each.label) == each for each in steps):
            raise InputError(f"The step {name!r} repeats an earlier one.", "Give each variable once.")
        _check_interactions(path, step)
        steps.append(step)
        if any(len(term) > 1 for term in found.main) or any(
            variable.subject.text not in dimensions for term in (*found.main, *crossing) for variable in term
        ):
            categories = listing(sorted(used.union(*crossing.values())))
            design.columns.notes.remark(
                "step-as-categories",
                f"The step {name!r} adds {categories} as the strata's categories.",
            )
    written = {_key(term) for term in parse_formula(formula).terms}
    if moved := sorted({term_name(term) for step in steps for term in step.terms if _key(term) in written}):
        design.columns.notes.remark(
            "step-held-back",
            f"{listing(moved)} is both in the formula and a step, so it is held back until its step.",
        )
    return path


def labelled_notes(steps: Sequence[Step], by_step: Sequence[Sequence[str]]) -> Notes:
    """Each note once, with the models that it is about unless that is all of them."""
    labels: dict[str, list[str]] = {}
    for step, notes in zip(steps, by_step, strict=True):
        for note in map(Note.of, notes):
            # A step's model is called by its label, and not null or adjusted.
            text = re.sub("(null|adjusted) model", "model", note.text)
            labels.setdefault(note.with_text(text), []).append(step.label)
    return Notes(
        note if len(own) == len(by_step) else about(f"At {listing(own)}", note)
        for note, own in labels.items()
    )
