"""The table that switches learning on and off."""

from pydantic import Field

from trackd.config.base import Table


class Learning(Table):
    """[learning]

    What trackd [learns](learning.md) about the sensors while it runs.
    """

    enabled: bool = Field(True, description="False switches all of it off.")
    false_alarms: bool = Field(True, description="Each sensor's rate of false alarms.")
    clutter_map: bool = Field(True, description="Where they are.")
    extra_returns: bool = Field(True, description="Further detections about a target.")
    detection: bool = Field(True, description="Each sensor's detection probability.")
    visibility: bool = Field(True, description="Spells in which a target is hidden from a sensor.")
    registration: bool = Field(True, description="Errors of position, heading, range and clock.")
    outliers: bool = Field(True, description="Heavy tails, and bearings whose errors persist.")
    scores: bool = Field(True, description="What a detector's `score` is worth.")
    boxes: bool = Field(True, description="A calibrated camera's noise, and its targets' size.")
    occlusion: bool = Field(True, description="How much a camera misses of what is partly hidden.")
    shake: bool = Field(True, description="The movement of an uncalibrated camera.")
