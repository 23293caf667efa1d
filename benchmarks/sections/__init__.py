"""The sections of the page.

To add one, write a module that fits `Section`, name it in `SECTIONS`, and put its two markers in
docs/benchmarks.md.
"""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

SECTIONS = {  # module: whether a run without --only includes it
    "accuracy": True,
    "speed": True,
    "compiled": True,
    "boxes": True,
    "many_cameras": True,
    "transponders": True,
    "growth": True,
    "weighting": True,
    "window": True,
    "filters": True,
    "latency": True,
    "cameras": True,
    "linking": True,
    "clouds": True,
    "tiles": False,
    "real": False,
    "plain": False,
    "harm": False,
    "startup": True,
    "soak": False,
}


class Section(Protocol):
    def measure(self, quick: bool) -> Any:
        """The figures, as plain data that JSON can hold."""

    def render(self, figures: Any, image: Path) -> str:
        """The section's block, in Markdown. A plot goes to `image`."""

    def losses(self, figures: Any) -> Iterable[str]:
        """One sentence for each figure that is against trackd."""


def load(name: str) -> Section:
    return cast(Section, import_module(f"{__name__}.{name}"))
