"""The limits that Linux's control groups (cgroups) put on this process, as in a container or a batch job.

Groups are nested, and the tightest limit on the way up to the root decides. Version 1 has a tree of folders for each
controller, such as `memory`, and version 2 has one tree for all. The files are described in the kernel's documentation,
under admin-guide/cgroup-v1 and admin-guide/cgroup-v2. On other systems there are no such files, and so no limits.
"""

import math
import os
import re
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_PROCESS = Path("/proc/self")
_NO_MEMORY_LIMIT = 2**62  # version 1 writes a number just under 2^63 for none


class _MemoryFiles(NamedTuple):
    limits: tuple[str, ...]
    usage: str
    cache: tuple[str, ...]
    """The entries of `memory.stat` for cached files, which count as used but which the kernel drops when it must."""


_VERSION_1 = _MemoryFiles(
    ("memory.limit_in_bytes",), "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
)
# Above `memory.high` a process is not killed, but it is slowed almost to a halt.
_VERSION_2 = _MemoryFiles(("memory.max", "memory.high"), "memory.current", ("active_file", "inactive_file"))


def free_memory() -> float:
    """Return the bytes that this process can still take before one of its groups is full, or infinity."""
    free = math.inf
    for folder in _folders("memory"):
        files = _VERSION_1 if _text(folder / _VERSION_1.limits[0]) else _VERSION_2
        statistics = _statistics(folder)
        limits = [_number(folder / name) for name in files.limits]
        limits.append(statistics.get("hierarchical_memory_limit"))  # version 1 tells of parents that are hidden
        limit = min((each for each in limits if each is not None), default=_NO_MEMORY_LIMIT)
        if limit < _NO_MEMORY_LIMIT:
            cache = sum(statistics.get(name, 0) for name in files.cache)
            used = max((_number(folder / files.usage) or 0) - cache, 0)
            free = min(free, max(limit - used, 0))
    return free


def cpu_quota() -> float:
    """Return how many cores' worth of time this process may use, such as 1.5, or infinity."""
    cores = math.inf
    for folder in _folders("cpu"):
        # Each version gives the microseconds that may be used in a period, and the period. No quota is 'max' or -1.
        words = _text(folder / "cpu.max").split()
        words = words or [_text(folder / name).strip() for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")]
        if len(words) == 2 and all(word.isdecimal() and int(word) > 0 for word in words):
            cores = min(cores, int(words[0]) / int(words[1]))
    return cores


def _folders(controller: str) -> list[Path]:
    """Return the folders of this process's group and of the groups above it, as far as they are mounted."""
    groups = {}
    for line in _text(_PROCESS / "cgroup").splitlines():
        # A line is 'number:controllers:group', and names no controller in version 2.
        if found := re.fullmatch(r"\d+:([^:]*):(/.*)", line):
            if not found[1]:
                groups["cgroup2"] = PurePosixPath(found[2])
            elif controller in found[1].split(","):
                groups["cgroup"] = PurePosixPath(found[2])

    folders = []
    for line in _text(_PROCESS / "mountinfo").splitlines():
        # The fourth field is the part of the tree that is mounted, and the fifth is where. The type follows a dash.
        found = re.fullmatch(r"\S+ \S+ \S+ (\S+) (\S+) .*- (cgroup2?) \S* (\S+)", line)
        if not found or found[3] not in groups or (found[3] == "cgroup" and controller not in found[4].split(",")):
            continue
        group, mounted = groups[found[3]], PurePosixPath(_unescaped(found[1]))
        if group.is_relative_to(mounted) and ".." not in group.parts:
            inner = group.relative_to(mounted)
            folders += [Path(_unescaped(found[2]), each) for each in (inner, *inner.parents)]
        elif group == PurePosixPath("/"):  # a container that calls its own group the root, and mounts just that
            folders.append(Path(_unescaped(found[2])))
    return folders


def _unescaped(path: str) -> str:
    r"""The list of mounts writes a blank or a backslash in octal, as in \040."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _statistics(folder: Path) -> dict[str, int]:
    return {name: int(value) for name, value in re.findall(r"(?m)^(\w+) (\d+)$", _text(folder / "memory.stat"))}


def _number(file: Path) -> int | None:
    text = _text(file).strip()
    return int(text) if text.isdecimal() else None


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
