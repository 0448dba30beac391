"""From a formula's terms to columns of numbers, for the null and the adjusted model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats
from stratalens.core.data.columns import Columns, categorical, in_use
from stratalens.core.errors import InputError
from stratalens.core.files.limits import MOST_TERM_COLUMNS
from stratalens.core.formula.expression import Expression, State, Value
from stratalens.core.formula.parse import Term

type Factor = tuple[str, int | None]
"""A variable, with the position of one of its levels or columns if it has several."""

type Product = tuple[Factor, ...]
"""A column of a model matrix, as the factors that are multiplied to give it."""


def term_name(term: Term) -> str:
    return ":".join(variable.text for variable in term)


def made_from(variable: Expression, dimensions: Sequence[str]) -> tuple[str, ...]:
    """The dimension that a variable is, or else its columns."""
    return (variable.subject.text,) if variable.subject.text in dimensions else variable.columns


@dataclass(frozen=True)
class Covariates:
    """A formula's terms, sorted by what they have to do with the dimensions of the strata.

    Attributes
    ----------
    null
        Terms free of the dimensions. They are in every model.
    crossed
        Terms that cross a covariate with one dimension. They are in the adjusted model only.
    main
        Terms of one dimension alone. The adjusted model has that dimension's main effect in their place.
    """

    null: tuple[Term, ...]
    crossed: tuple[Term, ...]
    main: tuple[Term, ...]
    dimensions: tuple[str, ...]

    @classmethod
    def sort(cls, terms: Sequence[Term], dimensions: Sequence[str]) -> "Covariates":
        """Sort terms by the columns they use, so that ``factor(edu)`` counts as ``edu``."""
        null: list[Term] = []
        crossed: list[Term] = []
        main: list[Term] = []
        for term in terms:
            used = {name for variable in term for name in made_from(variable, dimensions)}
            among = [name for name in dimensions if name in used]
            if len(among) > 1:
                raise InputError(
                    f"The term {term_name(term)!r} is a fixed interaction among dimensions of the strata. "
                    "It would absorb the variation that the strata are there to measure.",
                    f"Write {' + '.join(among)}, or leave them out: main effects are added for you.",
                )
            (null if not among else main if used == set(among) else crossed).append(term)
        return cls(tuple(null), tuple(crossed), tuple(main), tuple(dimensions))

    def evaluate(
        self, columns: Columns, dimensions: Mapping[str, pd.Categorical], state: State
    ) -> dict[str, Value]:
        """Each variable's value in each row. A dimension is always its categories."""
        values: dict[str, Value] = {}
        for term in (*self.null, *self.crossed):
            for variable in term:
                if variable.text in values:
                    continue
                if term in self.crossed and variable.subject.text in dimensions:
                    values[variable.text] = dimensions[variable.subject.text]
                    continue
                was_categorical = variable.text in state and len(variable.tokens) == 1
                value = (
                    columns.categories(variable.text)
                    if was_categorical
                    else variable.evaluate(columns, state)
                )
                if isinstance(value, pd.Categorical):
                    used = [str(level) for level in in_use(value).categories]
                    levels = state.setdefault(variable.text, used)
                    if len(levels) == 1:
                        columns.notes.remark(
                            "constant-covariate",
                            f"Left out {variable.text!r}: it has one level, {levels[0]!r}.",
                        )
                    codes = columns.codes_in(value, levels, repr(variable.text))
                    value = categorical(codes, levels)
                elif variable.text in state:
                    raise InputError(f"{variable.text!r} held categories in the fit, but numbers here.")
                values[variable.text] = value
        return values

    def matrix(self, values: Mapping[str, Value], rows: int) -> tuple[Floats, list[str], int]:
        """Dummy-code the terms: the matrix, its column names, and how many belong to the null model."""

        def readable(text: str, position: int | None) -> str:
            if position is None:
                return text
            value = values[text]
            return (
                f"{text}[{value.categories[position] if isinstance(value, pd.Categorical) else position + 1}]"
            )

        matrix, products, n_null = self.coded(values, rows)
        return matrix, [":".join(readable(*each) for each in product) for product in products], n_null

    def coded(self, values: Mapping[str, Value], rows: int) -> tuple[Floats, list[Product], int]:
        """`matrix`, with the factors of each column in place of its name."""
        if not values:
            return np.empty((rows, 0)), [], 0
        self._check_width(values)
        alone = [values[term[0].text] for term in self.null if len(term) == 1]
        plain = [each for each in alone if isinstance(each, np.ndarray) and each.ndim == 1]
        if 0 < len(plain) == len(self.null) + len(self.crossed):
            # Numbers that enter as they are need no coding, and one alone needs no copy.
            matrix = np.column_stack(plain) if len(plain) > 1 else plain[0][:, None]
            return (
                matrix.astype(float, copy=False),
                [((term[0].text, None),) for term in self.null],
                len(plain),
            )
        from formulaic import Formula as TermAlgebra  # which plain numbers need not wait for

        stand_in = {text: f"v{position}" for position, text in enumerate(values)}
        frame, matrices = pd.DataFrame(index=pd.RangeIndex(rows)), {}
        for text, value in values.items():
            if isinstance(value, pd.Categorical):
                frame[stand_in[text]] = categorical(value.codes, list(map(str, range(len(value.categories)))))
            elif value.ndim == 1:
                frame[stand_in[text]] = value
            else:
                matrices[stand_in[text]] = value
        null = [":".join(stand_in[each.text] for each in term) for term in self.null]
        crossed = [":".join(stand_in[each.text] for each in term) for term in self.crossed]
        # The main effects decide how the crossed terms are coded, though their columns come from elsewhere.
        variables = [each for term in self.crossed for each in term]
        main = dict.fromkeys(
            stand_in[each.text] for each in variables if each.subject.text in self.dimensions
        )
        algebra = TermAlgebra(" + ".join(["1", *null, *main, *crossed]), _ordering="none")
        built = algebra.get_model_matrix(frame, context=matrices, output="numpy")
        spans = [built.model_spec.term_indices[term] for term in built.model_spec.terms[1:]]
        kept = [column for span in spans[: len(null)] + spans[len(null) + len(main) :] for column in span]
        texts, factor = list(values), re.compile(r"v(\d+)(?:\[(?:T\.)?(\d+)\])?")
        products = [
            tuple(
                (texts[int(variable)], int(position) if position else None)
                for variable, position in factor.findall(built.model_spec.column_names[column])
            )
            for column in kept
        ]
        return np.asarray(built, dtype=float)[:, kept], products, sum(map(len, spans[: len(null)]))

    def _check_width(self, values: Mapping[str, Value]) -> None:
        def width(value: Value) -> int:
            return len(value.categories) if isinstance(value, pd.Categorical) else value[0].size

        for term in (*self.null, *self.crossed):
            if (count := np.prod([float(width(values[each.text])) for each in term])) > MOST_TERM_COLUMNS:
                raise InputError(
                    f"The term {term_name(term)!r} needs {count:,.0f} columns; the limit is "
                    f"{MOST_TERM_COLUMNS:,}.",
                    "If it labels places or people, pass it as context= or id=.",
                )
