"""Track a detector's boxes in your own loop. `detect` stands for your detector."""

import numpy as np

from trackd import Config, Tracker


def detect(frame):
    """Boxes as [left, top, right, bottom], with their scores and classes."""
    boxes = (
        np.float32([[100, 200, 160, 380], [900, 150, 950, 300]]) + np.float32([2, 0, 2, 0]) * frame
    )
    return boxes, np.float32([0.9, 0.8]), np.array([0, 0])


camera = {"kind": "box", "image": [1280, 720]}
tracker = Tracker(
    Config.model_validate({"tracker": {"period": 1 / 30}, "sensors": {"cam": camera}})
)
for frame in range(30):
    boxes, scores, classes = detect(frame)
    scan = {"sensor": "cam", "t": frame / 30, "z": boxes, "score": scores, "class": classes}
    for result in tracker.push(scan, now=frame / 30):
        print(frame, result.tracks.id, np.round(result.tracks.extras["box"]).tolist())
