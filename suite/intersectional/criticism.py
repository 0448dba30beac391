"""The methods of a MAIHDA that look into its model and question it."""

from typing import Any

from stratalens.core.errors import require_choice
from stratalens.core.mixed.model import build_model
from stratalens.intersectional.stored import StoredMaihda


class Criticism(StoredMaihda):
    def pymc_model(self, model: str | None = None, *, data: Any = None) -> Any:
        """The PyMC model behind the fit, to inspect, extend or sample in your own way.

        Parameters
        ----------
        model : {"null", "adjusted", "joint"}, optional
            By default the null model, or the only one.
        data : DataFrame or path, optional
            The fitted data. Needed only if the result was loaded from a file.

        Returns
        -------
        pymc.Model
            With ``sd``, ``coefficient`` and ``effect_stratum`` in the outcome's or the link's units.
        """
        from stratalens.bayes import models, priors, problem

        kinds: list[Any] = [
            *self._details["models"],
            *(["joint"] if "adjusted" in self._details["models"] else []),
        ]
        require_choice("model", model or kinds[0], kinds)
        design = self._rows(data)
        built = {str(kind): build_model(design, kind) for kind in kinds}
        chosen = priors.Priors.parse(self._details["priors"], list(built.values()))
        return models.build(problem.prepare(built[model or kinds[0]], chosen), effects=True)
