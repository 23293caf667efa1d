"""Small line plots, side by side in one image."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#555555")

Points = Sequence[tuple[float, float]]


class Panel(NamedTuple):
    x: str
    y: str
    lines: Mapping[str, Points]  # by name; a name has one colour in all panels
    log: bool = False


def draw(path: Path, *panels: Panel) -> str:
    """Write a PNG, and return the Markdown that shows it from the folder above."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, NullLocator
    from PIL import Image

    figure = Figure(figsize=(2.6 + 3.6 * len(panels), 3.0), dpi=100, layout="constrained")
    names = list(dict.fromkeys(name for panel in panels for name in panel.lines))
    legend = {}
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for name, points in panel.lines.items():
            colour = _COLOURS[names.index(name) % len(_COLOURS)]
            (legend[name],) = axes.plot(*zip(*points, strict=True), "o-", ms=3.5, color=colour)
        if panel.log:
            axes.loglog()
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter("{x:,g}")
                axis.set_minor_locator(NullLocator())
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel=panel.x, ylabel=panel.y)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e8e8e8")
    figure.legend(legend.values(), legend, loc="outside right upper", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
    small.save(path, optimize=True)
    about = "; ".join(f"{panel.y} against {panel.x.lower()}" for panel in panels)
    return f"![{about}]({path.parent.name}/{path.name})"
