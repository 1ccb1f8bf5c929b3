"""Timing for the benchmarks: rivals take turns, so that a busy spell slows both."""

import contextlib
import io
import logging
import os
import platform
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

DOCS = Path(__file__).parents[2] / "docs"


def quietly(job: Callable[[], Any]) -> Any:
    """Run a job without its printing and logging."""
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            return job()
    finally:
        logging.disable(logging.NOTSET)


def best_times(
    jobs: Mapping[str, Callable[[], Any]], rounds: int = 3, clock: Callable[[], float] = time.perf_counter
) -> tuple[dict[str, float], dict[str, Any]]:
    """The best time of each job after one run to compile and warm up, and what each returned. Wall time by default."""
    results = {name: quietly(job) for name, job in jobs.items()}
    times = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            start = clock()
            quietly(job)
            times[name] = min(times[name], clock() - start)
    return times, results


def command(*arguments: Any, **options: Any) -> str:
    """Run Python, and return its stderr. It keeps its byte code, as an installed program does."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment |= options.pop("env", {})
    ended = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, env=environment, check=False, **options
    )
    if ended.returncode:
        sys.exit(f"{' '.join(ended.args)} ended with status {ended.returncode}:\n{ended.stderr}")
    return ended.stderr


def correlation(model: ArrayLike, true: ArrayLike) -> float:
    """How like the truth a model is."""
    return float(np.corrcoef(np.ravel(model), np.ravel(true))[0, 1])


def row(job: str, ours: float, peer: str, theirs: float, likeness: tuple[float, float] | None = None) -> str:
    """One row of the table in the manual. Times are in seconds, and `likeness` is each model's with the truth."""
    quality = "" if likeness is None else f"{likeness[0]:.3f}, {likeness[1]:.3f}"
    return f"| {job} | {duration(ours)} | {peer} {duration(theirs)} | {theirs / ours:.3g} | {quality} |"


def write_table(name: str, columns: list[str], rows: Iterable[str]) -> None:
    """Print each row as it is measured, and then put the table in the manual."""
    lines = ["| " + " | ".join(columns) + " |", "|" + "---|" * len(columns)]
    for line in rows:
        print(line, flush=True)
        lines.append(line)
    write_section(name, lines)


def write_section(name: str, lines: list[str]) -> None:
    """Put lines between their marks in the manual, under the hardware that they were measured on."""
    facts = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", facts.read_text()) if facts.exists() else None
    machine = f"{os.cpu_count()} cores of {found[1] if found else platform.processor()}"
    body = "\n".join([f"On {machine}, with Python {platform.python_version()}:", "", *lines])
    page = DOCS / "speed.md"
    before, _, rest = page.read_text().partition(start := f"<!-- {name} -->")
    page.write_text(f"{before}{start}\n{body}\n{rest[rest.index('<!-- end -->') :]}")


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1e3 * seconds:.3g} ms"
