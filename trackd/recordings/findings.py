"""What a reader finds out about a recording, or has to assume, as it reads."""

from dataclasses import dataclass, field


@dataclass
class Findings:
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of each sensor's rows
    counts_frames: bool = False  # whether its times are the numbers of frames
    assumptions: list[str] = field(default_factory=list)  # each ends with what changes it

    def assume(self, assumption: str) -> None:
        if assumption not in self.assumptions:
            self.assumptions.append(assumption)
