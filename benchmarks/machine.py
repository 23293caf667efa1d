"""What the figures were measured on."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

_PACKAGES = ("trackd", "numpy", "numba", "stonesoup", "norfair")


def describe() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in _PACKAGES if name in installed)
    return (
        f"{model[1] if model else platform.machine()}, {cores()} cores, {memory:.0f} GiB, "
        f"{platform.system()}; Python {platform.python_version()}, {versions}"
    )


def cores() -> int:
    return len(os.sched_getaffinity(0))


def megabytes(status: str, field: str) -> float:
    """A memory figure, such as `VmRSS`, from the text of a process's status file."""
    found = re.search(rf"^{field}:\s*(\d+) kB", status, re.MULTILINE)
    if found is None:
        raise ValueError(f"no {field} in {status!r}")
    return int(found[1]) * 1024 / 1e6
