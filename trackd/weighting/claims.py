"""What weighting finds, in the form that learning and reporting read."""

from typing import NamedTuple

from trackd.arrays import Floats, Ints


class Claims(NamedTuple):
    """Chances that lineages made detections of one scan. Repeated pairs add up."""

    sensor: str
    t: float
    lineage: Ints
    row: Ints
    probability: Floats
