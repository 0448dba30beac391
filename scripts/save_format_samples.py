"""Save one small result of each kind in the current format, for the tests to open ever after.

Run it once for each new format version. It never replaces a file.
"""

from pathlib import Path

import stratalens as sl
from stratalens.core.results.storage import FORMAT_VERSION

FOLDER = Path(__file__).resolve().parents[1] / "tests" / "saved" / f"format_{FORMAT_VERSION}"
FORMULA = "hrs_work ~ age + (1 | gender:married)"
ARMS = {"vaccinated": (4, 24), "control": (12, 28)}


def samples() -> dict[str, sl.Result]:
    acs = sl.datasets.load("acs")
    posterior = sl.maihda(FORMULA, acs, draws=20, chains=2, seed=1)
    bootstrap = sl.maihda(FORMULA, acs, method="reml", bootstrap=20, seed=1)
    score = sl.prevented_fraction(**ARMS)
    return {
        "maihda_posterior": posterior,
        "maihda_bootstrap": bootstrap,
        "maihda_binary": sl.maihda("adl ~ age + (1 | gender:afam)", sl.datasets.load("nmes"), method="ml"),
        "outcomes": sl.maihda("c(hrs_work, disability) ~ (1 | gender:married)", acs, method="reml", seed=1),
        "stepwise": sl.stepwise_pcv(FORMULA, acs, method="reml"),
        "shapley": sl.shapley_pcv(FORMULA, acs, method="reml"),
        "description": sl.describe(FORMULA, acs),
        "models": sl.compare_models(hours=bootstrap),
        "prevented": score,
        "several": sl.prevented_fraction(vaccinated={"low": (9, 24), "high": (4, 24)}, control=(12, 28)),
        "times_to_event": sl.survival_pf(
            "Surv(tstop, status) ~ treat",
            sl.datasets.load("cgd").query("enum == 1"),
            vaccinated="rIFN-g",
            control="placebo",
            periods=2,
        ),
        "plan": sl.sample_size_pf(pf=0.7, risk=0.6),
        "comparison": sl.compare(
            score=score, bayes=sl.prevented_fraction(**ARMS, method="bayes", draws=20, seed=1)
        ),
        "mitigated": sl.mitigated_fraction(
            vaccinated=[1, 2, 4, 6], control=[3, 5, 7, 8], bootstrap=50, seed=1
        ),
        "paired": sl.paired_mf(control_worse=12, tied=3, vaccinated_worse=4),
        "shift": sl.hodges_lehmann(vaccinated=[1, 2, 4, 6], control=[3, 5, 7, 8], bootstrap=50, seed=1),
        "multistage": sl.multistage_bootstrap(
            acs, lambda d: d.age.mean(), levels=["race"], replace=[True], replicates=20, seed=1
        ),
        "study": sl.simulate.study(
            lambda rng: rng.normal(),
            lambda x: {"mean": (x, x - 2, x + 2)},
            truth={"mean": 0},
            replicates=5,
            seed=1,
        ),
    }


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, result in samples().items():
        if not (path := FOLDER / f"{name}.nc").exists():
            result.save(path)
            result.summary().to_csv(path.with_suffix(".csv"))


if __name__ == "__main__":
    main()
