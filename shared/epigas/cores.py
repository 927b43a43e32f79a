"""How many cores this process may keep busy."""

import math
import os
from contextlib import suppress
from pathlib import Path


def count_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, or fewer if its cgroup, such as a container's, has a CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *map(math.ceil, _quotas(root))])


def _quotas(root: Path) -> list[float]:
    """The CPU quotas, in cores, of this process's cgroup and its ancestors, under cgroups v1 or v2."""
    quotas: list[float] = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            for folder in (own := Path(group.lstrip("/")), *own.parents):
                place = root / "sys/fs/cgroup" / ("cpu" if controllers else "") / folder
                with suppress(OSError, ValueError):  # "max" stands for no quota, as does −1
                    quota, period = " ".join((place / name).read_text() for name in files).split()
                    quotas.append(int(quota) / int(period))
    return [each for each in quotas if each > 0]
