"""Keep each section's figures, and rewrite the page from them."""

import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.page import replace_block
from benchmarks.sections import SECTIONS, load


class Report(NamedTuple):
    page: Path
    results: Path  # a folder with one JSON file a section

    def store(self, name: str, figures: Any, machine: str) -> None:
        self.results.mkdir(parents=True, exist_ok=True)
        text = json.dumps({"machine": machine, "figures": figures}, indent=1)
        rounded = json.loads(text, parse_float=lambda digits: float(f"{float(digits):.5g}"))
        (self.results / f"{name}.json").write_text(json.dumps(rounded, indent=1) + "\n")

    def rewrite(self, names: Iterable[str]) -> None:
        """Rewrite these sections' blocks, and the two that sum up all stored sections."""
        paths = {name: self.results / f"{name}.json" for name in SECTIONS}
        stored = {name: json.loads(p.read_text()) for name, p in paths.items() if p.exists()}
        text = self.page.read_text("utf-8")
        for name in stored.keys() & names:
            image = self.page.parent / "img" / f"bench-{name}.png"
            text = replace_block(text, name, load(name).render(stored[name]["figures"], image))
        losses, machines = [], defaultdict(list)
        for name, result in stored.items():
            losses += [f"- {loss}" for loss in load(name).losses(result["figures"])]
            machines[result["machine"]].append(f"`{name}`")
        hardware = [f"- {', '.join(used)}: {machine}." for machine, used in machines.items()]
        text = replace_block(text, "losses", "\n".join(losses) or "No figure is against trackd.")
        self.page.write_text(replace_block(text, "machine", "\n".join(hardware)), "utf-8")
