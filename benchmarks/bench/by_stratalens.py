"""A job, done as a user of stratalens would."""

import json
import sys
from typing import Any

from answering import answer, timed

import stratalens as sl


def main(job: dict[str, Any]) -> None:
    data = sl.read_table(job["file"])
    formula = f"{job['outcome']} ~ {' + '.join([*job['covariates'], ''])}(1 | {':'.join(job['dimensions'])})"
    options = {
        name: job[name] for name in ("family", "link", "priors", "context", "id", "time") if job.get(name)
    }
    if job["task"] == "posterior":
        found = sl.maihda(formula, data, draws=job["draws"], chains=4, seed=1, **options)
        table = found.summary()
        spread = found.tree["posterior"].to_dataset()[["vpc", "pcv"]].std()
        answer(vpc=table.estimate["vpc"], pcv=table.estimate["pcv_two_model"], ess=table.ess_bulk["vpc"])
        answer(vpc_sd=spread["vpc"], pcv_sd=spread["pcv"])
        return
    options |= {"method": "reml" if job["family"] == "gaussian" else "ml", "bootstrap": job["replicates"]}
    table, seconds, cpu = timed(lambda: sl.maihda(formula, data, seed=1, **options).summary(), repeats=5)
    each = job["replicates"] or 1
    answer(vpc=table.estimate["vpc"], pcv=table.estimate["pcv"], seconds=seconds / each, cpu=cpu / each)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
