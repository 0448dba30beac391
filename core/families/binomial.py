"""Events out of trials."""

import numpy as np
from scipy import special

from stratalens.core.arrays import NUMPY, Floats, Ops, Tensor
from stratalens.core.families.base import Derivatives, Family, Observations, Response
from stratalens.core.families.links import LATENT


class Binomial(Family):
    name = "binomial"
    links = ("logit", "probit", "cloglog")
    title = "binomial"
    is_binary = True
    gives_risks = True

    def measure(self, outcome: str) -> str:
        return f"probability of {outcome}" + (f" = {self.levels[-1]}" if self.levels else "")

    def row_constant(self, rows: Observations) -> Floats:
        if rows.trials.max() == 1:
            return super().row_constant(rows)
        return -special.betaln(rows.y + 1, rows.trials - rows.y + 1) - np.log(rows.trials + 1)

    def cell_log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        latent, events, trials = LATENT[self.link], response.total, response.size
        if self.link == "logit":  # log F − log(1 − F) is η itself, which halves the work
            return events * eta + trials * latent.log_sf(eta, ops)
        return events * latent.log_cdf(eta, ops) + (trials - events) * latent.log_sf(eta, ops)

    def _hazards(self, eta: Floats) -> tuple[Floats, Floats]:
        """f / F and f / (1 − F)."""
        latent = LATENT[self.link]
        log_pdf = latent.log_pdf(eta)
        return np.exp(log_pdf - latent.log_cdf(eta, NUMPY)), np.exp(log_pdf - latent.log_sf(eta, NUMPY))

    def derivatives(self, eta: Floats, response: Response, extra: Floats) -> Derivatives:
        events, trials = response.total, response.size
        if self.link == "logit":
            risk = special.expit(eta)
            return Derivatives(events - trials * risk, trials * risk * (1 - risk))
        up, down = self._hazards(eta)
        bend = LATENT[self.link].log_pdf_slope(eta)
        curvature = events * up * (up - bend) + (trials - events) * down * (down + bend)
        return Derivatives(events * up - (trials - events) * down, np.maximum(curvature, 0))

    def information(self, eta: Floats, response: Response, extra: Floats) -> Floats:
        """The expected information, as in lme4."""
        if self.link == "logit":
            return super().information(eta, response, extra)
        up, down = self._hazards(eta)
        return response.size * up * down

    def information_slope(self, eta: Floats, response: Response, extra: Floats) -> Floats:
        if self.link != "logit":
            return super().information_slope(eta, response, extra)
        risk = special.expit(eta)
        return response.size * risk * (1 - risk) * (1 - 2 * risk)

    def mean(self, eta: Floats, extra: Floats) -> Floats:
        return LATENT[self.link].cdf(eta)

    def variance(self, eta: Floats, extra: Floats) -> Floats:
        risk = self.mean(eta, extra)
        return risk * (1 - risk)

    def predictor_of(self, mean: Floats, extra: Floats, near: Floats) -> Floats:
        return LATENT[self.link].quantile(mean)

    def simulate(self, eta: Floats, response: Response, extra: Floats, rng: np.random.Generator) -> Response:
        events = rng.binomial(np.rint(response.size).astype(np.int64), self.mean(eta, extra))
        return Response(events.astype(float), response.size)

    def pooled(self, response: Response, offset: Floats) -> tuple[float, Floats]:
        share = (response.total.sum() + 0.5) / (response.size.sum() + 1)
        shift = np.average(offset, weights=response.size[0])
        return float(LATENT[self.link].quantile(share) - shift), np.empty(0)

    def level_one_variance(self, extra: Floats, mean_count: Floats | None) -> Floats:
        return np.full(extra.shape[:-1], LATENT[self.link].variance)
