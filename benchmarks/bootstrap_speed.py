"""CPU time of one Gaussian bootstrap replicate, beside lme4 in the same run.

    python benchmarks/bootstrap_speed.py ../shared/data/maihda/health.csv

It needs Rscript with lme4 (Debian: r-cran-lme4). lme4's replicate is the R package MAIHDA's: simulate from
the adjusted model and refit both. Ours does that, and also simulates from and refits the null model, and
computes every quantity and stratum effect. Our time is that of the whole call, fits included.
"""

import shutil
import subprocess
import sys
import time

import numpy as np

import stratalens as sl

LME4 = """
suppressMessages(library(lme4)); set.seed(1)
data <- read.csv(commandArgs(TRUE)[1])
null <- lmer(BMI ~ Age + (1 | Gender:Race:Education), data)
adjusted <- update(null, . ~ . + Gender + Race + Education)
pcv <- function(a, b) 1 - VarCorr(b)[[1]][1] / VarCorr(a)[[1]][1]
again <- function(y) pcv(refit(null, y), refit(adjusted, y))
spent <- system.time(suppressMessages(lapply(simulate(adjusted, 200), again)))
cat(pcv(null, adjusted), sum(spent[1:2]) / 200)
"""


def main(file: str) -> None:
    data, times = sl.read_table(file), []
    for seed in range(5):
        start = time.process_time()
        result = sl.maihda(
            "BMI ~ Age + (1 | Gender:Race:Education)", data, method="reml", bootstrap=2000, seed=seed
        )
        times.append((time.process_time() - start) / 2000)
    ours, pcv = np.median(times), result.summary().estimate["pcv"]
    print(f"stratalens: {1e3 * ours:.3f} ms a replicate, PCV {pcv:.4f}")
    if not shutil.which("Rscript"):
        sys.exit("lme4: skipped, Rscript is not installed")
    run = subprocess.run(["Rscript", "-", file], input=LME4, capture_output=True, text=True, check=True)
    their_pcv, theirs = map(float, run.stdout.split())
    print(
        f"lme4:       {1e3 * theirs:.3f} ms a replicate, PCV {their_pcv:.4f}\nratio:      {theirs / ours:.0f}"
    )
    if abs(pcv - their_pcv) > 1e-3:
        sys.exit("The answers differ.")


if __name__ == "__main__":
    main(sys.argv[1])
