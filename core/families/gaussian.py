"""Measurements. Both engines integrate the effects out exactly, so the methods here take σ as 1."""

from dataclasses import replace

import numpy as np

from stratalens.core.arrays import (
    NUMPY,
    Codes,
    Floats,
    Ops,
    Tensor,
    order_free_total,
    order_free_total_by_block,
)
from stratalens.core.families.base import Derivatives, Family, Observations, Response


class Gaussian(Family):
    name = "gaussian"
    links = ("identity",)
    is_gaussian = True
    title = "Gaussian"
    extra_prior = "sigma"

    def measure(self, outcome: str) -> str:
        return f"mean of {outcome}"

    def collapse(self, rows: Observations, cell: Codes, cells: int) -> Response:
        sums = super().collapse(rows, cell, cells)
        means = self.cell_means(sums)[0] if 8 * cells < len(cell) else None  # as many cells would take memory

        def squares(at: slice) -> Floats:
            own = self.cell_means(sums.in_cells(cell[at]))[0] if means is None else means.take(cell[at])
            return rows.weight[at] * (rows.y[at] - own) ** 2

        scatter = order_free_total_by_block(squares, len(cell))
        return replace(
            sums,
            count=np.array([order_free_total(rows.repeats)]),
            scatter=np.array([scatter]),
            constant=np.array([order_free_total(np.log(rows.weight)) / 2 if rows.precision else 0.0]),
        )

    @staticmethod
    def cell_means(response: Response) -> Floats:
        return response.total / np.where(response.size > 0, response.size, 1)

    def cell_log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        return -response.size * (self.cell_means(response) - eta) ** 2 / 2

    def row_log_likelihood(self, eta: Floats, rows: Observations, extra: Floats) -> Floats:
        """Here `extra` holds σ."""
        variance = extra**2 / (rows.weight if rows.precision else 1)
        return -(np.log(2 * np.pi * variance) + (rows.y - eta) ** 2 / variance) / 2

    def derivatives(self, eta: Floats, response: Response, extra: Floats) -> Derivatives:
        return Derivatives(response.total - response.size * eta, response.size)

    def mean(self, eta: Floats, extra: Floats) -> Floats:
        return eta

    def predictor_of(self, mean: Floats, extra: Floats, near: Floats) -> Floats:
        return mean

    def variance(self, eta: Floats, extra: Floats) -> Floats:
        return np.broadcast_to(extra**2, np.broadcast_shapes(eta.shape, extra.shape))

    def simulate(self, eta: Floats, response: Response, extra: Floats, rng: np.random.Generator) -> Response:
        """Here `extra` holds σ. A cell's mean has SD σ/√size, and the scatter is σ²χ²."""
        sigma = extra[..., 0]
        noise = np.sqrt(response.size) * rng.standard_normal(eta.shape)
        scatter = 2 * rng.standard_gamma(max(response.count[0] - eta.shape[-1], 0) / 2, len(eta))
        return replace(
            response, total=response.size * eta + sigma[..., None] * noise, scatter=sigma**2 * scatter
        )

    def pooled(self, response: Response, offset: Floats) -> tuple[float, Floats]:
        shift = np.einsum("sn,n->", response.size, offset)
        return float((response.total.sum() - shift) / response.size.sum()), np.empty(0)

    def level_one_variance(self, extra: Floats, mean_count: Floats | None) -> Floats:
        return extra[..., 0] ** 2
