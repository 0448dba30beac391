"""One analysis of simulated data of a given size, timed after a small one has loaded all that it needs."""

import ctypes
import json
import re
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from answering import answer, timed

import stratalens as sl


def resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def main(job: dict[str, Any]) -> None:
    design, options = job["design"], job["options"] | {"seed": 1, "progress": False}
    if design.get("waves"):
        options |= {"id": "id", "time": "time"}

    def simulated(**changed: Any) -> Any:
        data = sl.simulate.maihda_data(**design | changed, seed=1)
        if job["covariate"]:
            data["x"] = np.random.default_rng(0).normal(size=len(data))
            data.attrs["formula"] = data.attrs["formula"].replace("~", "~ x +")
        return data

    small = simulated(n=500, dimensions=None)
    sl.maihda(small.attrs["formula"], small, **options)
    data = simulated()
    # Memory that the simulation has freed would otherwise hide what the analysis takes.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("VmRSS")
    work = partial(sl.maihda, data.attrs["formula"], data, **options)
    _, seconds, cpu = timed(work)
    answer(memory=resident("VmHWM") - before, frame=data.memory_usage(deep=True).sum())
    if seconds < 5:
        _, seconds, cpu = timed(work, repeats=3)
    answer(seconds=seconds, cpu=cpu)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
