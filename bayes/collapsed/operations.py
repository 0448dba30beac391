"""The kernels as nodes of a PyTensor graph."""

import inspect
from collections.abc import Sequence
from hashlib import sha256
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from stratalens.bayes.collapsed import kernels
from stratalens.core.arrays import Tensor


class Kernel(Op):
    """A function of `kernels`, whose outputs have the numbers of dimensions `ndims`."""

    __props__ = ()
    function: ClassVar[str]
    ndims: ClassVar[tuple[int, ...]]

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(
            self, list(map(pt.as_tensor, inputs)), [pt.tensor(shape=(None,) * n) for n in self.ndims]
        )

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        found = getattr(kernels, self.function)(*map(np.ascontiguousarray, inputs))
        for place, value in zip(output_storage, found, strict=True):
            place[0] = value

    def of(self, *inputs: Tensor) -> list[Tensor]:
        return self.make_node(*inputs).outputs

    def _as_data(self, inputs: Sequence[Tensor], first: int) -> list[Tensor]:
        return [grad_not_implemented(self, k, inputs[k]) for k in range(first, len(inputs))]


@register_funcify_and_cache_key(Kernel)
def _compiled(op: Kernel, **_: Any) -> tuple[Any, str]:
    # Numba's cache finds a function again by its module, so the key must change when that moves.
    key = f"{kernels.__name__}.{op.function}{inspect.getsource(kernels)}"
    return getattr(kernels, op.function), sha256(key.encode()).hexdigest()


class InterceptsGradient(Kernel):
    function, ndims = "intercepts_gradient", (1, 1, 1, 1)


class Intercepts(Kernel):
    function, ndims = "intercepts", (1, 1, 1, 2, 2, 1, 1)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        d_totals, d_v, d_u = (
            pt.zeros_like(like) if isinstance(each.type, DisconnectedType) else each
            for each, like in zip(cotangents, (outputs[0], inputs[2], inputs[3]), strict=False)
        )
        found = InterceptsGradient().of(*inputs[:7], outputs[1], *outputs[3:], d_totals, d_v, d_u)
        return [*found, *self._as_data(inputs, 4)]


class Logistic(Kernel):
    function, ndims = "logistic", (1, 1, 1)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return [*(cotangents[0][0] * each for each in outputs[1:]), *self._as_data(inputs, 2)]
