"""Write the simulated boxes and AIS reports in replay_data/."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "replay_data"
rng = np.random.default_rng(1)

# A walker's first frame, the left and bottom of its box, and their change per frame.
walkers = [(1, 60, 520, 6.5, 0.3), (1, 1150, 660, -8, -0.5), (20, 10, 400, 5, 0.1)]
walkers += [(1, 700, 330, -1.5, 2.2), (50, 1200, 450, -6, 0.8)]
lines = []
for frame in range(1, 131):
    for first, left, bottom, across, down in walkers:
        x, y = left + across * (frame - first), bottom + down * (frame - first)
        if frame >= first and rng.random() < 0.9:
            box = rng.normal([x, 0.6 * y, 0.16 * y, 0.4 * y], 2)
            lines.append((frame, box, rng.uniform(0.7, 0.99)))
    if rng.random() < 0.4:
        lines.append(
            (frame, rng.uniform([0, 100, 40, 90], [1200, 500, 80, 200]), rng.uniform(0.1, 0.5))
        )
(FOLDER / "boxes.txt").write_text(
    "".join(f"{n},-1,{','.join(f'{x:.1f}' for x in box)},{p:.2f}\n" for n, box, p in lines)
)

# A ship's start in metres east and north, its speed, its course and its turn in degrees per minute.
ships = [(-3000, 500, 6, 80, 1), (2500, -800, 5, 290, -2), (0, -2500, 4, 0, 3)]
ships += [(-1500, 2000, 7, 130, -3), (1200, 1500, 0, 0, 0)]
rows, start = [], datetime(2026, 5, 1, 12, tzinfo=UTC)
for number, (x, y, speed, course, turn) in enumerate(ships):
    for second in range(900):
        heading = np.radians(course + turn * second / 60)
        x, y = x + speed * np.sin(heading), y + speed * np.cos(heading)
        if second % 10 == 2 * number and rng.random() < 0.95:
            east, north = rng.normal([x, y], 5)
            place = f"{54.6 + north / 111_300:.5f},{11 + east / 64_600:.5f}"
            time = f"{start + timedelta(seconds=second):%Y-%m-%dT%H:%M:%S}"
            rows.append((second, f"99000000{number + 1},{time},{place}\n"))
(FOLDER / "ais.csv").write_text("MMSI,BaseDateTime,LAT,LON\n" + "".join(x for _, x in sorted(rows)))
