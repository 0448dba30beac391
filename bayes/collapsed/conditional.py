"""The normal distribution of the effects given the hyperparameters, in the model divided through by σ.

The density works it out on symbols. Afterwards the same lines run on a batch of draws, to give their effects.
"""

from collections.abc import Mapping
from typing import NamedTuple

from stratalens.bayes.collapsed.problem import Scales, Shape
from stratalens.core.arrays import Ops, Tensor
from stratalens.core.mixed.elimination import Effects, Level, System, eliminate, substitute


class Eliminated(NamedTuple):
    """Those parts of a `Factor` that a density needs, and the effects as u and as b, if there is noise."""

    log_det: Tensor
    squares: Tensor
    standard: Tensor = None
    actual: Tensor = None


def eliminate_effects(
    shape: Shape, data: Mapping[str, Tensor], given: Scales, noise: Effects | None, ops: Ops
) -> Eliminated:
    """By the quickest way that the model allows."""
    if shape.depth == shape.components == 1:
        return eliminate_intercepts(data, given.relative[0][0][0], given.scale, noise, ops)
    return eliminate_terms(shape, data, given, noise, ops)


def eliminate_terms(
    shape: Shape, data: Mapping[str, Tensor], given: Scales, noise: Effects | None, ops: Ops
) -> Eliminated:
    """By block elimination, which suits any model."""
    levels = [
        Level(
            [data[f"panel_{depth}_{i}"] for i in range(shape.components)],
            data.get(f"parent_{depth}"),
            data.get(f"copies_{depth}", 1.0),
        )
        for depth in range(shape.depth)
    ]
    factor = eliminate(System(levels, data["border"]), given.relative, given.scale, data["precision"], ops)
    effects = () if noise is None else substitute(factor, noise, ops=ops)
    return Eliminated(factor.log_det, factor.squares, *effects)


def eliminate_intercepts(
    data: Mapping[str, Tensor], root: Tensor, scale: Tensor, noise: Effects | None, ops: Ops
) -> Eliminated:
    """The same for strata without slopes, in fewer operations, and with strata of one size merged.

    With λ the relative SD, a stratum of weight w has the block 1/s = 1 + λ²w. It takes λ²s·ccᵀ from the
    border, c being its cross-products with that.
    """

    def over(axes: int, values: Tensor) -> Tensor:
        """Each draw's values, to be broadcast over further axes. A single symbol needs none."""
        return values[(slice(None), *[None] * axes)] if root.ndim else values

    border, columns = data["border"], data["strata_rest"][1:]
    weights = data["strata_weights"], data["strata_rest"][0]
    merged, rest = (1 + over(1, root**2) * weight for weight in weights)
    size = (len(root), *border.shape) if root.ndim else border.shape
    taken = ((1 / merged) @ data["strata_products"]).reshape(size) + (columns * over(1, 1 / rest)) @ columns.T
    factor = eliminate(System([], border - over(2, root**2) * taken), [], scale, data["precision"], ops)
    log_det = factor.log_det + (data["strata_copies"] * ops.log(merged)).sum(-1) + ops.log(rest).sum(-1)
    if noise is None:
        return Eliminated(log_det, factor.squares)
    v, coefficients = (each.border for each in substitute(factor, Effects([], noise.border), ops=ops))
    weight, columns, response = data["panel_0_0"][0], data["panel_0_0"][1:-1], data["panel_0_0"][-1]
    sd = over(2, root)
    shrinkage = 1 / (1 + sd**2 * weight)
    u = sd * shrinkage * (response - coefficients @ columns) + ops.sqrt(shrinkage) * noise.nested[0][0]
    return Eliminated(log_det, factor.squares, Effects([[u]], v), Effects([[sd * u]], coefficients))
