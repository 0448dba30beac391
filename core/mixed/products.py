"""Products with a model matrix Z that is never formed: the normal equations Z′WZ, and the predictor Zb."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stratalens.core.arrays import Floats, Tensor, group_sum
from stratalens.core.mixed.elimination import Effects, Level, System
from stratalens.core.mixed.model import MixedModel, Term


def _join(blocks: Sequence[Floats], lead: tuple[int, ...]) -> Floats:
    joined, start = np.empty((*lead, sum(block.shape[-2] for block in blocks), blocks[0].shape[-1])), 0
    for block in blocks:
        joined[..., start : (start := start + block.shape[-2]), :] = block
    return joined


def cross_products(model: MixedModel, weight: Floats, right: Floats, squares: Floats | float = 0.0) -> System:
    """The normal equations for row weights `weight`, with `right` as weight × response.

    `squares` is the response's weighted sum of squares.
    """
    lead, dense = np.broadcast_shapes(weight.shape, right.shape)[:-1], model.dense

    def with_outside(term: Term, component: Floats) -> list[Floats]:
        """Within the term's groups, one component's cross-products with the border and the response."""
        weighted, blocks = weight * component, []
        for other in model.crossed:
            pairs = other.codes * term.size + term.codes
            sums = group_sum(weighted * other.basis[0], pairs, other.size * term.size)
            blocks.append(sums.reshape(*sums.shape[:-1], other.size, term.size))
        blocks.append(term.sums(weighted[..., None, :] * dense))
        return [*blocks, term.sums(right * component)[..., None, :]]

    levels = []
    for term, outer in zip(model.nested, [*model.nested[1:], None], strict=True):
        basis = term.basis if outer is None else np.concatenate([term.basis, outer.basis])
        panel = []
        for component in term.basis:
            own = term.sums((weight * component)[..., None, :] * basis)
            panel.append(_join([own, *with_outside(term, component)], lead))
        parent = None
        if outer is not None:
            parent = np.zeros(term.size, dtype=np.int64)
            parent[term.codes] = outer.codes
        levels.append(Level(panel, parent))

    start = sum(term.size for term in model.crossed)
    border = np.empty((*lead, start + len(dense) + 1, start + len(dense) + 1))
    border[..., start:-1, start:-1] = (weight[..., None, :] * dense) @ dense.T
    border[..., start:-1, -1] = border[..., -1, start:-1] = right @ dense.T
    border[..., -1, -1] = squares
    for term, place in zip(model.crossed, model.crossed_places, strict=True):
        border[..., place] = joined = _join(with_outside(term, term.basis[0]), lead)
        border[..., place, :] = joined.mT
    return System(levels, border)


def gaussian_products(model: MixedModel, total: Floats, size: Floats, scatter: Floats) -> System:
    """The normal equations of a Gaussian response."""
    return cross_products(model, size, total, scatter + (total**2 / np.where(size > 0, size, 1)).sum(axis=-1))


def normal_product(system: System, effects: Effects, response: float = 0.0) -> Effects:
    """Z′W(Zb + response·y), for Z all the columns and b the effects, without going back to the rows."""
    last = np.full((*effects.border.shape[:-1], 1), response)
    coefficients = np.concatenate([effects.border, last], axis=-1)
    nested, border, carried = [], coefficients @ system.border[..., :-1], list[Floats]()
    for (panel, parent, _), own, outer in zip(
        system.levels, effects.nested, [*effects.nested[1:], []], strict=True
    ):
        by_group = [*own, *(each[..., parent] for each in outer)]
        sums = [
            coefficients @ row[..., len(by_group) :, :]
            + sum(row[..., k, None, :] * each for k, each in enumerate(by_group))
            for row in panel
        ]
        nested.append([a + b for a, b in zip(sums, carried, strict=True)] if carried else sums)
        pairs = list(zip(panel, own, strict=True))
        border = border + sum(each @ row[..., len(by_group) : -1, :].mT for row, each in pairs)
        carried = []
        for k, above in enumerate(outer, len(own)):
            products: Tensor = sum(row[..., k, None, :] * each for row, each in pairs)
            carried.append(group_sum(products, parent, above.shape[-1]))
    return Effects(nested, border)


class ModelMatrix(NamedTuple):
    """The model matrix Z of the random and fixed effects, with its sparse part as group codes.

    Attributes
    ----------
    nested
        For each nested term, the rows' groups and the basis.
    places : (crossed terms, rows)
        Where in the border each row's crossed effects are. They are multiplied by `intercept`.
    dense : (columns, rows)
        The last columns of the border.
    """

    nested: Sequence[tuple[Tensor, Sequence[Tensor]]]
    places: Tensor
    intercept: Tensor
    dense: Tensor

    @classmethod
    def of(cls, model: MixedModel) -> "ModelMatrix":
        places = [at.start + term.codes for at, term in zip(model.crossed_places, model.crossed, strict=True)]
        by_row = np.array(places, dtype=np.int64).reshape(-1, len(model.offset))
        nested = [(term.codes, list(term.basis)) for term in model.nested]
        return cls(nested, by_row, nested[0][1][0], model.dense)

    def predictor(self, effects: Effects) -> Tensor:
        """The linear predictor without its offset: (..., sets, rows)."""
        eta = effects.border[..., effects.border.shape[-1] - self.dense.shape[0] :] @ self.dense
        if not isinstance(self.places, np.ndarray) or len(self.places):  # a symbol may stand for any number
            eta = eta + effects.border[..., self.places].sum(axis=-2) * self.intercept
        for (codes, basis), values in zip(self.nested, effects.nested, strict=True):
            eta = eta + sum(
                value[..., codes] * component for value, component in zip(values, basis, strict=True)
            )
        return eta
