"""CPU time to read a survey of 500 columns, as a multiple of the time that pandas takes in the same run.

    python benchmarks/reading_speed.py [ROWS ...]

The time of the process that parses a binary file is included. Each time is the least of several.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

import stratalens as sl

COLUMNS = 500
LONG = 2_000_000
TARGET = 5
ANSWERS = {1: "Never", 2: "Rarely", 3: "Sometimes", 4: "Often", 5: "Always", 9: "Refused"}
PANDAS: dict[str, Callable[[Path], object]] = {
    ".csv": pd.read_csv,
    ".dta": pd.read_stata,
    ".sav": pd.read_spss,
    ".xlsx": partial(pd.read_excel, engine="openpyxl"),
}


def write_survey(folder: Path, rows: int) -> None:
    """Of every ten columns, seven are coded answers with gaps, two are measurements and one is text."""
    rng, columns = np.random.default_rng(1), {}
    for number in range(COLUMNS):
        if number % 10 < 7:
            columns[f"q{number}"] = rng.choice([*ANSWERS, np.nan], rows)
        elif number % 10 < 9:
            columns[f"x{number}"] = rng.normal(50, 10, rows).round(2)
        else:
            columns[f"t{number}"] = rng.choice(["north", "south", "east", "west"], rows)
    survey, labels = pd.DataFrame(columns), {name: ANSWERS for name in columns if name[0] == "q"}
    survey.to_csv(folder / "survey.csv", index=False, float_format="%g")
    survey.to_excel(folder / "survey.xlsx", index=False)
    for suffix, write in {".dta": pyreadstat.write_dta, ".sav": pyreadstat.write_sav}.items():
        write(survey, folder / f"labelled{suffix}", variable_value_labels=labels)
        write(survey, folder / f"unlabelled{suffix}")


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def least_seconds(read: Callable[[Path], object], path: Path) -> float:
    times: list[float] = []
    while len(times) < 7 and sum(times) < 4:
        start = cpu_seconds()
        read(path)
        times.append(cpu_seconds() - start)
    return min(times)


def compare(path: Path, rows: int) -> None:
    ours, theirs = (least_seconds(read, path) for read in (sl.read_table, PANDAS[path.suffix]))
    print(
        f"{path.name}, {rows:,} rows: {ours:.3f} s against {theirs:.3f} s, {ours / theirs:.2f} times pandas"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print(f"{COLUMNS} columns (target: at most {TARGET} times pandas)")
        for rows in map(int, sys.argv[1:] or [100, 2000]):
            write_survey(Path(folder), rows)
            for path in sorted(Path(folder).iterdir()):
                compare(path, rows)
        print("6 columns")
        long = (
            pd.read_csv(Path(folder, "survey.csv")).iloc[:, 4:10].sample(LONG, replace=True, random_state=1)
        )
        long.to_csv(path := Path(folder, "long.csv"), index=False, float_format="%g")
        compare(path, LONG)


if __name__ == "__main__":
    main()
