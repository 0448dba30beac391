"""Integrating normal effects out of a linear model by block elimination, and drawing them given the data.

Each effect is written as a root of its covariance times a standard normal: b = Λu. With Z the columns of
the effects, W the rows' weights and P the prior precision of u, the conditional precision of u is

    ΛᵀZᵀWZΛ + P = LLᵀ,

and its mean m solves LLᵀm = ΛᵀZᵀWy. Minus twice the log-likelihood, with u integrated out, is
n·log(2πσ²) + log |LLᵀ| + r²/σ² for the penalised sum of squares r² = yᵀWy − |Lᵀm|². This is the penalised
least squares of Bates, Mächler, Bolker and Walker (2015), section 3.

The precision is block diagonal over the groups of each nested term, with a dense *border* for crossed terms
and fixed effects. A group's block A, with its cross-products B with everything outside it, is its *panel*.
Eliminating the group leaves the Schur complement C − BᵀA⁻¹B of the rest C. Nested terms are eliminated
innermost first, at a cost linear in their groups, and the border is then factored by Cholesky's method.

Groups are on the last axis. Any leading axes run over draws or replicates. The few components of a group
are Python lists, which makes their algebra elementwise and lets it run on NumPy and PyTensor alike.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

from stratalens.core.arrays import NUMPY, Ops, Tensor

type Root = Sequence[Sequence[Tensor]]
"""A lower-triangular matrix by rows: ``root[i][j]`` for j ≤ i."""


class Level(NamedTuple):
    """The weighted cross-products of one nested term.

    Attributes
    ----------
    panel : for each component, (..., columns, groups)
        With the term's own components, then the next term's, then the border, then the response.
    parent : (groups,)
        The group of the next term that holds each group.
    copies : (groups,)
        How many groups' determinants each stands for.
    """

    panel: Sequence[Tensor]
    parent: Tensor = None
    copies: Tensor = 1.0


class System(NamedTuple):
    """All cross-products. `border` is square, with the response in its last row and column."""

    levels: Sequence[Level]
    border: Tensor


class Step(NamedTuple):
    """One eliminated term: the Cholesky factor of its block, and the panel solved by that."""

    root: Root
    factor: Root
    solved: Sequence[Tensor]
    parent: Tensor


class Factor(NamedTuple):
    """The Cholesky factor L of a system, by blocks, with the response solved by it.

    Attributes
    ----------
    nested_log_det, border_log_det
        The log-determinant of the precision: the nested terms' part, and each border column's.
    squares
        The penalised residual sum of squares.
    """

    steps: Sequence[Step]
    scale: Tensor
    border_factor: Tensor
    border_solved: Tensor
    nested_log_det: Tensor
    border_log_det: Tensor
    squares: Tensor

    @property
    def log_det(self) -> Tensor:
        return self.nested_log_det + self.border_log_det.sum(axis=-1)


class Effects(NamedTuple):
    """Effects by term and component, (..., sets, groups), and of the border, (..., sets, columns)."""

    nested: Sequence[Sequence[Tensor]]
    border: Tensor


def eliminate(
    system: System, roots: Sequence[Root], scale: Tensor, precision: Tensor, ops: Ops = NUMPY
) -> Factor:
    """The block Cholesky factorisation ΛᵀZᵀWZΛ + P = LLᵀ, with the forward solve Lᵀm = L⁻¹ΛᵀZᵀWy.

    Λ is `roots` for the nested terms and the diagonal `scale` for the border, whose P is `precision`.
    """
    border, log_det, steps, carried = system.border, 0.0, [], None
    for depth, (level, root) in enumerate(zip(system.levels, roots, strict=True)):
        q = len(root)
        panel = level.panel if carried is None else [a - b for a, b in zip(level.panel, carried, strict=True)]
        factor = _factor_blocks(panel, root, ops)
        solved: list[Tensor] = []
        for i in range(q):
            # `sum` would start by adding 0, which is a further pass over the largest array.
            row = reduce(add, (root[k][i][..., None, None] * panel[k][..., q:, :] for k in range(i, q)))
            if i:
                row = row - sum(factor[i][j][..., None, :] * solved[j] for j in range(i))
            solved.append(row / factor[i][i][..., None, :])
            log_det = log_det + 2 * (level.copies * ops.log(factor[i][i])).sum(axis=-1)
        outer = len(roots[depth + 1]) if depth + 1 < len(roots) else 0
        for row in solved:
            border = border - row[..., outer:, :] @ row[..., outer:, :].mT
        if outer:
            groups = system.levels[depth + 1].panel[0].shape[-1]
            carried = [
                ops.group_sum(sum(row[..., i, :][..., None, :] * row for row in solved), level.parent, groups)
                for i in range(outer)
            ]
        steps.append(Step(root, factor, solved, level.parent))
    lower = ops.cholesky(scale[..., :, None] * border[..., :-1, :-1] * scale[..., None, :] + precision)
    response = ops.solve_lower(lower, (scale * border[..., :-1, -1])[..., None])
    squares = border[..., -1, -1] - (response**2).sum(axis=(-2, -1))
    return Factor(steps, scale, lower, response, log_det, 2 * ops.log(ops.diagonal(lower)), squares)


def _factor_blocks(panel: Sequence[Tensor], root: Root, ops: Ops) -> Root:
    """The Cholesky factor of I + ΛᵀAΛ in each group, A being the panel's first columns."""
    q, factor = len(root), []
    for i in range(q):
        row: list[Tensor] = []
        factor.append(row)
        for j in range(i + 1):
            pairs = [(k, m) for k in range(i, q) for m in range(j, q)]
            entry = sum((root[k][i] * root[m][j])[..., None] * panel[k][..., m, :] for k, m in pairs)
            entry = entry - sum(row[k] * factor[j][k] for k in range(j))
            row.append(ops.sqrt(1 + entry) if i == j else entry / factor[j][j])
    return factor


def substitute(
    factor: Factor, noise: Effects | None = None, *, centred: bool = False, ops: Ops = NUMPY
) -> tuple[Effects, Effects]:
    """Back-substitution: u = m + L⁻ᵀz for the `noise` z, and b = Λu.

    Standard normal noise gives exact draws, and none gives the mean. `centred` leaves the mean out.
    Terms for which `noise` has no entry, counted from the innermost, are left integrated out.
    """
    right = 0.0 if centred else factor.border_solved
    border = ops.solve_upper(factor.border_factor.mT, right if noise is None else right + noise.border.mT).mT
    coefficients = factor.scale[..., None, :] * border
    standard: list[list[Tensor]] = []
    actual: list[list[Tensor]] = []
    for depth in range(1, 1 + len(factor.steps if noise is None else noise.nested)):
        root, lower, solved, parent = factor.steps[-depth]
        q, above = len(root), [each[..., parent] for each in actual[0]] if actual else []
        u: list[Tensor] = [None] * q
        for i in reversed(range(q)):
            value = -(coefficients @ solved[i][..., len(above) : -1, :])
            value = value - sum(solved[i][..., k, :][..., None, :] * each for k, each in enumerate(above))
            value = value if centred else value + solved[i][..., -1, :][..., None, :]
            value = value if noise is None else value + noise.nested[-depth][i]
            value = value - sum(lower[k][i][..., None, :] * u[k] for k in range(i + 1, q))
            u[i] = value / lower[i][i][..., None, :]
        standard.insert(0, u)
        actual.insert(0, times_root(root, u))
    return Effects(standard, border), Effects(actual, coefficients)


def times_root(root: Root, standard: Sequence[Tensor]) -> list[Tensor]:
    """Λu."""
    return [sum(entry[..., None, None] * standard[j] for j, entry in enumerate(row)) for row in root]
