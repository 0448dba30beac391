"""The degrees of freedom of a likelihood fit's coefficients, by the between-within rule.

A coefficient whose column is constant within groups is estimated from the groups and not from the rows. It
has the groups, less the number of such coefficients (Pinheiro and Bates 2000, section 2.4.2). Likewise, one
that multiplies a random slope's variable is estimated from the groups' slopes.
"""

import numpy as np

from stratalens.core.arrays import Floats, Ints
from stratalens.core.mixed.model import MixedModel, Term
from stratalens.frequentist.mixed.likelihood import roots_of
from stratalens.frequentist.mixed.standard_errors import StandardErrors


def degrees_of_freedom(errors: StandardErrors) -> Floats:
    """Those of each of the model's coefficients."""
    model = errors.fit.model
    by_term = _between_groups(model)
    found = by_term.min(axis=0)
    if model.family.is_gaussian:
        within = np.isinf(found)
        found[within] = model.response.count[0] - _most_effects(model) - within.sum()
    found[0] = _of_intercept(errors, np.maximum(by_term[:, 0], 1))
    return np.maximum(found, 1)


def strata_df(model: MixedModel) -> float:
    """The strata, less the coefficients that are constant within them."""
    return max(float(_between_groups(model)[[term.role for term in model.terms].index("stratum"), 0]), 1.0)


def _between_groups(model: MixedModel) -> Floats:
    """(terms, coefficients): what each term's groups leave. Infinite if a column varies within them."""
    # The user's own columns, centred so that a large mean does not hide their variation.
    unmixing = np.linalg.inv(model.to_raw)
    unmixing[0, 1:] = 0
    columns = unmixing.T @ model.columns
    by_term = np.full((len(model.terms), len(columns)), np.inf)
    for df, term in zip(by_term, model.terms, strict=True):
        component = _component_of(term, columns)
        held = component < term.varying
        df[held] = term.size - np.bincount(component)[component[held]]
    return by_term


def _component_of(term: Term, columns: Floats) -> Ints:
    """For each column, the first of the term's effects that, with those before it, can reproduce it.

    One that they cannot reproduce gets the number of effects.
    """
    rest, axes = columns, list(term.basis)
    least, component = 1e-12 * (columns**2).sum(axis=1), np.zeros(len(columns), dtype=np.int64)
    while axes:
        axis = axes.pop(0)
        squares = term.sums(axis**2)
        squares = np.where(squares > 1e-16 * squares.max(), squares, np.inf)
        # The residuals themselves are needed: in large groups a difference of sums of squares is too rough.
        rest, *axes = (each - term.by_row(term.sums(each * axis) / squares) * axis for each in (rest, *axes))
        component += (rest**2).sum(axis=1) > least
    return component


def _most_effects(model: MixedModel) -> int:
    return max(len(term) * term.size for term in model.terms)


def _of_intercept(errors: StandardErrors, by_term: Floats) -> float:
    """Satterthwaite's (1946) combination, as the intercept averages over contexts and dimensions too."""
    fit, terms = errors.fit, errors.fit.model.terms
    strata = next(df for term, df in zip(terms, by_term, strict=True) if term.role == "stratum")
    roots = roots_of(fit.model, fit.found.optimum.x * fit.found.estimates.sigma[0] * fit.model.scale)
    others = [
        ((root[0][0][0] / term.units[0]) ** 2 / term.size, df)
        for term, root, df in zip(terms, roots, by_term, strict=True)
        if term.role in {"context", "dimension"}
    ]
    if not others:
        return float(strata)
    variances, dfs = np.array(others).T
    whole = max(float((errors.conditional["coefficient"].to_numpy()[:, 0] ** 2).sum()), variances.sum())
    parts = np.append(variances, whole - variances.sum()) / whole
    return float(min(strata, 1 / (parts**2 / np.append(dfs, strata)).sum()))
