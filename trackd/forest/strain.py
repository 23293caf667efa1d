"""Keep the work of a scan bounded, by approximating harder while the scene is too tangled."""

import math
from typing import NamedTuple

_BASE_WORK, _WORK_A_DETECTION = 120_000, 20  # children and claims that a scan may cost
_CHILDREN = 16  # detections that one leaf may try in one scan
_HIGHEST = 5


class Strain(NamedTuple):
    """Level 0 changes nothing. Each level halves the leaves, the children and the window.

    It follows counts of work, never a clock, so a live run and its replay still agree.
    """

    level: int = 0

    def after(self, work: int, detections: int) -> "Strain":
        """The strain for the next scan: up at once as far as needed, and down a level at a time."""
        load = work / (_BASE_WORK + _WORK_A_DETECTION * detections)
        if load > 1:
            return Strain(min(self.level + math.ceil(math.log(load, 4)), _HIGHEST))
        return Strain(max(self.level - (load < 0.15), 0))

    def threshold(self, usual: float) -> float:
        return max(min(usual * 4.0**self.level, 0.05), usual)

    def leaves(self, usual: int) -> int:
        return max(usual >> self.level, min(usual, 3))

    def frames(self, usual: int) -> int:
        return max(usual >> self.level, 1)

    def children(self) -> int:
        return max(_CHILDREN >> self.level, 3)
