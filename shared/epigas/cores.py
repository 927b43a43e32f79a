"""How many cores this process may keep busy. It is the default number of workers, and of processes that compile.

In a container, the operating system reports all the machine's cores, even if a CPU quota allows only a few. So on Linux
the quotas of the process's control group (cgroup) are read too.
"""

import math
import os
from contextlib import suppress
from pathlib import Path

# Under either version of cgroups, these files together hold a quota of CPU time and the period that it is for.
_QUOTA_FILES_V1 = ("cpu.cfs_quota_us", "cpu.cfs_period_us")
_QUOTA_FILES_V2 = ("cpu.max",)


def count_cores(root: Path = Path("/")) -> int:
    """Count the cores that this process may run on, or fewer under a quota. Tests give another file system's `root`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else (os.cpu_count() or 1)
    for quota in _cgroup_quotas(root):
        cores = min(cores, math.ceil(quota))
    return cores


def _cgroup_quotas(root: Path) -> list[float]:
    """List the CPU quotas, in cores, of this process's cgroup and its ancestors, since each of them applies."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:  # This is not Linux.
        return []

    quotas = []
    for membership in memberships:
        _, controllers, group_name = membership.split(":", 2)
        filenames: tuple[str, ...]
        if not controllers:  # Version 2 has one hierarchy for all controllers.
            mount = root / "sys/fs/cgroup"
            filenames = _QUOTA_FILES_V2
        elif "cpu" in controllers.split(","):
            mount = root / "sys/fs/cgroup/cpu"
            filenames = _QUOTA_FILES_V1
        else:
            continue
        group = Path(group_name.lstrip("/"))
        for folder in (group, *group.parents):
            quota = _read_quota(mount / folder, filenames)
            if quota is not None:
                quotas.append(quota)
    return quotas


def _read_quota(folder: Path, filenames: tuple[str, ...]) -> float | None:
    """Read one cgroup's quota in cores. Returns None if it has none, which is written as "max" or as −1."""
    with suppress(OSError, ValueError):
        text = " ".join((folder / name).read_text() for name in filenames)
        quota_microseconds, period_microseconds = text.split()
        cores = int(quota_microseconds) / int(period_microseconds)
        if cores > 0:
            return cores
    return None
