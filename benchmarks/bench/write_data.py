"""The same CSV files for all. The tutorial is given a continuous covariate, and the health data
outcomes of other families.

This runs apart, because a process's peak memory counts that of the one that started it.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd


def main(source: Path, folder: Path) -> None:
    for name in ("long.csv", "country.csv"):
        shutil.copyfile(source / name, folder / name)
    health = pd.read_csv(source / "health.csv")
    bands = np.digitize(health["BMI"], [25, 30, 35])
    health = health.assign(
        obese=(bands >= 2).astype(int), band=bands, points=health["BMI"].round().astype(int)
    )
    health.to_csv(folder / "health.csv", index=False)
    tutorial = pd.read_stata(source / "tutorial.dta")
    tutorial["x"] = np.random.default_rng(0).normal(0.5 * tutorial["diabetic"])
    tutorial.to_csv(folder / "tutorial.csv", index=False)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
