"""Timing for the benchmarks: rivals take turns, so that a busy spell slows both."""

import contextlib
import importlib
import io
import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

PEERS = Path(os.environ.get("GEOINV_PEERS", Path(__file__).parents[3] / "shared" / "peers"))


def peer_job(name: str) -> ModuleType:
    """The script that defines a job and runs it with the peer."""
    if not (PEERS / f"{name}.py").exists():
        sys.exit(f"{name}.py is not in {PEERS}. Set GEOINV_PEERS to the folder of peer jobs.")
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(PEERS))
    return importlib.import_module(name)


def quietly(job: Callable[[], Any]) -> Any:
    """Run a job without its printing and logging."""
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            return job()
    finally:
        logging.disable(logging.NOTSET)


def best_times(jobs: Mapping[str, Callable[[], Any]], rounds: int = 3) -> tuple[dict[str, float], dict[str, Any]]:
    """The best wall time of each job after one run to compile and warm up, and what each returned."""
    results = {name: quietly(job) for name, job in jobs.items()}
    times = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            quietly(job)
            times[name] = min(times[name], time.perf_counter() - start)
    return times, results


def print_row(job: str, ours: float, peer: str, theirs: float) -> None:
    """One row of the table in the manual. Times are in seconds."""
    print(f"| {job} | {_duration(ours)} | {peer} {_duration(theirs)} | {theirs / ours:.1f} |")


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1e3 * seconds:.3g} ms"
