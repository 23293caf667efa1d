"""Trackers of boxes in an image, at their defaults."""

from collections.abc import Callable

import numpy as np

from trackd.arrays import Floats

Update = Callable[[Floats], Floats]  # from rows of corners and a score to rows of corners and an id


def box_trackers(period: float) -> dict[str, Update]:
    from pyxtrackers import BYTETracker, OCSort
    from supervision import Detections
    from trackers import ByteTrackTracker

    roboflow = ByteTrackTracker(frame_rate=1 / period)

    def through_supervision(rows: Floats) -> Floats:
        classes = np.zeros(len(rows), int)
        tracked = roboflow.update(Detections(rows[:, :4], confidence=rows[:, 4], class_id=classes))
        if not len(tracked):
            return np.zeros((0, 5))
        return np.column_stack([tracked.xyxy, tracked.tracker_id])[tracked.tracker_id >= 0]

    return {
        "ByteTrack": BYTETracker().update,
        "ByteTrack of `trackers`": through_supervision,
        "OC-SORT": OCSort(det_thresh=0.6).update,
    }
