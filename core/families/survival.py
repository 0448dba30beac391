"""Times to an event, under proportional hazards with a baseline that is constant within intervals.

The hazard in interval k is h_k·exp(η). With d_k events in a time at risk T_k, the log-likelihood is

    Σ_k d_k·(log h_k + η) − T_k·h_k·exp(η),

which is that of a Poisson model of the events in each interval (Austin 2017). The family's own parameters
are h_2/h_1, h_3/h_1 and so on. The baseline is scaled to add up to 1 over the horizon, so exp(η) is the
cumulative hazard over the horizon, and the risk in that time is 1 − exp(−exp(η)).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stratalens.core.arrays import NUMPY, Codes, Floats, Ints, Ops, Tensor, group_sum, order_free_sum
from stratalens.core.data.kaplan_meier import kaplan_meier
from stratalens.core.data.ranks import runs
from stratalens.core.families.base import Derivatives, Family, Observations, Response
from stratalens.core.families.links import LATENT, Scale

_GUMBEL = LATENT["cloglog"]


class Episodes(NamedTuple):
    """One entry for each row and each interval that it is at risk in, with its event there and its time."""

    row: Ints
    interval: Ints
    event: Floats
    time: Floats


@dataclass(frozen=True)
class Timeline:
    """The baseline is constant between `breaks`. Risks are over `horizon`, and follow-up over `span`."""

    breaks: tuple[float, ...] = ()
    horizon: tuple[float, float] = (0.0, 1.0)
    span: tuple[float, float] = (0.0, 1.0)

    @property
    def edges(self) -> Floats:
        return np.array([-np.inf, *self.breaks, np.inf])

    @property
    def labels(self) -> list[str]:
        return [f"{low:g} to {high:g}" for low, high in pairwise([self.span[0], *self.breaks, self.span[1]])]

    def interval_of(self, times: Floats) -> Ints:
        """An event on a break belongs to the interval that ends there."""
        return np.searchsorted(self.breaks, times)

    def overlap(self, start: Floats | float, stop: Floats | float) -> Floats:
        """How much of each interval lies between two times: (intervals, ...)."""
        return np.array([np.clip(stop, *each) - np.clip(start, *each) for each in pairwise(self.edges)])

    def split(self, entry: Floats, end: Floats, event: Floats) -> Episodes:
        """Cut each row's follow-up at the breaks, as R's ``survSplit`` does."""
        first, last = np.searchsorted(self.breaks, entry, side="right"), self.interval_of(end)
        row, interval = np.repeat(np.arange(len(end)), last - first + 1), runs(first, last - first + 1)
        time = np.minimum(end[row], self.edges[interval + 1]) - np.maximum(entry[row], self.edges[interval])
        return Episodes(row, interval, event[row] * (interval == last[row]), time)


def _baseline(extra: Tensor, lengths: Tensor, ops: Ops = NUMPY) -> Tensor:
    relative = ops.join([np.ones(1), extra])
    return relative / (relative * lengths).sum(axis=-1)[..., None]


@dataclass(frozen=True)
class Survival(Family):
    timeline: Timeline = Timeline()

    name = "survival"
    links = ("log",)
    title = "proportional hazards"
    is_survival = True
    gives_risks = True
    extra_prior = "baseline_ratio"

    @property
    def n_extra(self) -> int:
        return len(self.timeline.breaks)

    @property
    def extra_labels(self) -> list[str]:
        return self.timeline.labels[1:]

    @property
    def scale(self) -> Scale:
        return Scale("log-hazard", "hazard ratio", "HR")

    def as_compiled(self) -> Family:
        return Survival(self.link)

    def measure(self, outcome: str) -> str:
        return f"risk of {outcome}"

    def hazards(self, extra: Floats) -> Floats:
        """h, along the last axis."""
        return _baseline(extra, self.timeline.overlap(*self.timeline.horizon))

    def collapse(self, rows: Observations, cell: Codes, cells: int) -> Response:
        size = order_free_sum(rows.weight, cell, cells)
        return replace(self._tally(rows, cell, size, order_free_sum), individuals=(cell, rows))

    def _tally(self, rows: Observations, cell: Codes, size: Floats, add: Callable[..., Floats]) -> Response:
        assert rows.follow_up is not None
        timeline, (entry, end), events = self.timeline, rows.follow_up.T, rows.weight * rows.y
        exposure = [
            add(rows.weight * (np.clip(end, *each) - np.clip(entry, *each)), cell, len(size))
            for each in pairwise(timeline.edges)
        ]
        by_interval = add(events, timeline.interval_of(end), len(exposure))
        return self.response(add(events, cell, len(size)), size, by_interval, np.array(exposure))

    def response(self, by_cell: Floats, size: Floats, by_interval: Floats, exposure: Floats) -> Response:
        """From the events in each cell and in each interval, and the time at risk as (intervals, cells)."""
        lengths = self.timeline.overlap(*self.timeline.horizon)
        return Response(
            by_cell[None],
            size[None],
            values=lengths[None],
            frequency=by_interval[None],
            exposure=exposure[None],
        )

    @staticmethod
    def _cumulative(response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        """Σ_k T_k·h_k in each cell."""
        return (_baseline(extra, response.values, ops)[..., None, :] @ response.exposure)[..., 0, :]

    def cell_log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        return response.total * eta - self._cumulative(response, extra, ops) * ops.exp(eta)

    def log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        by_interval = response.frequency * ops.log(_baseline(extra, response.values, ops))
        return super().log_likelihood(eta, response, extra, ops) + by_interval.sum(axis=-1)

    def row_log_likelihood(self, eta: Floats, rows: Observations, extra: Floats) -> Floats:
        assert rows.follow_up is not None
        hazards, (entry, end) = self.hazards(extra), rows.follow_up.T
        at_the_end = np.log(hazards)[..., self.timeline.interval_of(end)] + eta
        return rows.y * at_the_end - hazards @ self.timeline.overlap(entry, end) * np.exp(eta)

    def derivatives(self, eta: Floats, response: Response, extra: Floats) -> Derivatives:
        expected = self._cumulative(response, extra) * np.exp(eta)
        return Derivatives(response.total - expected, expected)

    def extra_gradient(
        self, eta: Floats, response: Response, free: Floats, by_information: Floats, by_score: Floats
    ) -> Floats:
        hazards = _baseline(self.extra_from_free(free), response.values)
        by_cell = (1 + by_information - by_score) * np.exp(eta)
        by_log_hazard = hazards * np.matvec(response.exposure, by_cell) - response.frequency
        return (by_log_hazard - hazards * response.values * by_log_hazard.sum(axis=-1, keepdims=True))[:, 1:]

    def mean(self, eta: Floats, extra: Floats) -> Floats:
        """The risk over the horizon."""
        return _GUMBEL.cdf(eta)

    def predictor_of(self, mean: Floats, extra: Floats, near: Floats) -> Floats:
        return _GUMBEL.quantile(mean)

    def variance(self, eta: Floats, extra: Floats) -> Floats:
        return (risk := self.mean(eta, extra)) * (1 - risk)

    def _rates(self, eta: Floats, response: Response) -> Floats:
        return np.asarray((response.frequency[0] + 0.5) / (response.exposure[0] @ np.exp(eta)))

    def pooled(self, response: Response, offset: Floats) -> tuple[float, Floats]:
        rates = self._rates(offset, response)
        return float(np.log(rates @ response.values[0])), rates[1:] / rates[0]

    def improved_extra(self, eta: Floats, response: Response, extra: Floats) -> Floats:
        return (rates := self._rates(eta[0], response))[None, 1:] / rates[0]

    def level_one_variance(self, extra: Floats, mean_count: Floats | None) -> Floats:
        return np.full(extra.shape[:-1], _GUMBEL.variance)

    def simulate(self, eta: Floats, response: Response, extra: Floats, rng: np.random.Generator) -> Response:
        """New times for the same individuals, who enter as they did and are censored as `censoring` says."""
        assert response.individuals is not None
        cell, rows = response.individuals
        assert rows.follow_up is not None
        order = np.lexsort((rows.y, *rows.follow_up.T, cell))
        order = np.repeat(order, np.rint(rows.weight[order]).astype(np.int64))
        cell, rows = cell[order], replace(rows[order], weight=np.ones(len(order)))
        assert rows.follow_up is not None
        entry, draw_censoring, found = rows.follow_up[:, 0], censoring(rows), []
        hazards = np.broadcast_to(self.hazards(extra), (len(eta), self.n_extra + 1))
        for linear, own in zip(eta, hazards, strict=True):
            event = self.event_times(entry, rng.standard_exponential(len(cell)) / np.exp(linear[cell]), own)
            end = np.minimum(event, entry + draw_censoring(rng))
            drawn = replace(rows, y=1.0 * (event == end), follow_up=np.column_stack([entry, end]))
            found.append(self._tally(drawn, cell, response.size[0], group_sum))
        names = ("total", "frequency", "exposure")
        drawn_sets: dict[str, Tensor] = {
            name: np.concatenate([each.arrays[name] for each in found]) for name in names
        }
        return replace(found[0], **drawn_sets)

    def event_times(self, entry: Floats, gathered: Floats, hazards: Floats) -> Floats:
        """When those who enter at `entry` have `gathered` so much of the baseline's cumulative hazard."""
        starts = np.array([min(entry.min(), *self.timeline.span), *self.timeline.breaks])
        before = np.append(0, np.cumsum(np.diff(starts) * hazards[:-1]))
        first = self.timeline.interval_of(entry)
        target = before[first] + hazards[first] * (entry - starts[first]) + gathered
        last = np.searchsorted(before[1:], target)
        return np.asarray(starts[last] + (target - before[last]) / hazards[last])


def censoring(rows: Observations) -> Callable[[np.random.Generator], Floats]:
    """A function that draws how long each row could have been followed.

    That is known for a censored row. For one with the event it is drawn from the Kaplan-Meier estimate of
    censoring, given that it is no shorter than the row's own time (Davison and Hinkley 1997, section 3.5).
    """
    assert rows.follow_up is not None
    length = rows.follow_up[:, 1] - rows.follow_up[:, 0]
    times, still_followed = kaplan_meier(np.zeros(len(length)), length, 1 - rows.y, rows.weight)
    reached = np.append(1, still_followed)[np.searchsorted(times, length)]
    possible = np.append(times, length.max())

    def draw(rng: np.random.Generator) -> Floats:
        drawn = possible[np.searchsorted(-still_followed, -reached * rng.random(len(length)))]
        return np.where(rows.y > 0, drawn, length)

    return draw
