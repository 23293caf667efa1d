"""A config for cameras. Their defaults scale with the boxes, so nothing needs to be tracked."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from trackd.arrays import Floats
from trackd.errors import InputError

_IMAGES = [(640, 480), (1280, 720), (1920, 1080), (2560, 1440), (3840, 2160)]
FRAME_RATE = 30.0


def camera_table(
    name: str, boxes: Floats, given: Mapping[str, Any], notes: list[str]
) -> dict[str, Any]:
    """The image is the smallest usual one that holds the boxes. Some may reach beyond it."""
    if np.abs(boxes).max() <= 2:
        raise InputError(
            f"the boxes of {name!r} are not in pixels: set sensors.{name}.source.scale"
        )
    if "scale" in given.get("source", ()) and min(given["source"]["scale"]) > 100:
        return {"kind": "box", "image": [round(x) for x in given["source"]["scale"][:2]]}
    centres = np.quantile(boxes[:, :2] + boxes[:, 2:], 0.995, axis=0) / 2
    needed = 0.97 * np.maximum(centres, np.quantile(boxes[:, 2:], 0.8, axis=0))
    fitting = (size for size in _IMAGES if (needed <= size).all())
    image = list(next(fitting, (math.ceil(x / 0.97) for x in needed.clip(2))))
    if "image" not in given:
        notes.append(
            f"{name}'s image is {image[0]} x {image[1]}: --set 'sensors.{name}.image=[W, H]'"
        )
    return {"kind": "box", "image": image}
