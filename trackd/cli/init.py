"""`trackd init`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from trackd.cli.console import announce_compilation, say
from trackd.cli.options import OrderOption, RecordingArgument, SetOption

if TYPE_CHECKING:
    from trackd.fitting import Fitted


def init(
    recording: RecordingArgument, order: OrderOption = "auto", overrides: SetOption = None
) -> None:
    """Print a commented config that is learned from a recording. What --set gives is kept."""
    from trackd.config.writing import config_text
    from trackd.logs import printable

    config, assumptions = learned_config(recording, order, overrides or ())
    heading = [f"Learned from {recording.name}. Assumed, with the flag that changes it:"]
    heading += [f"- {assumption}" for assumption in assumptions]
    print(config_text(config, "\n".join(map(printable, heading))), end="")


def learned_config(recording: Path, order: OrderOption, overrides: Sequence[str]) -> "Fitted":
    from trackd.fitting import fit_config
    from trackd.jit import announcing_compilation
    from trackd.messages import Scan
    from trackd.recordings import read_recording

    with (
        read_recording(recording, order=order) as items,
        announcing_compilation(announce_compilation),
    ):
        say(f"Learning a config from {items.name}", logging.INFO)
        return fit_config((x for x in items if isinstance(x, Scan)), items.findings, overrides)
