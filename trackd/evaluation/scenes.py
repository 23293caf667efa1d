"""The built-in scenes, by name."""

import math
from typing import Any

from trackd.evaluation.populations import Leg, Manoeuvring, Scripted
from trackd.evaluation.scene import Orbit, Scene, Schedule

Table = dict[str, Any]


def _square(side: float, period: float) -> Table:
    return {"period": period, "region": [[0, side], [0, side]]}


def _targets(count: float, births: float, life: float, speed: float, q: float) -> Table:
    motion = {"process_noise": q, "speed": speed}
    return {**motion, "lifetime": life, "birth_rate": births, "initial_count": count}


def _sensor(kind: str, noise: list[float], pd: float, clutter: float, **rest: Any) -> Table:
    detection = {"detection_probability": pd, "false_alarms": clutter}
    return {"kind": kind, "noise": noise, **detection, **rest}


def _radar(noise: list[float], pd: float, clutter: float, reach: float, **rest: Any) -> Table:
    return _sensor("range-bearing", noise, pd, clutter, max_range=reach, **rest)


SCENES = {
    "demo": Scene(
        "A dozen targets seen by two radars, a short-range lidar and a camera.",
        _square(2000, period=0.5),
        _targets(count=12, births=0.2, life=150, speed=9, q=0.4),
        {
            "radar-west": _radar([5, 0.005], 0.85, 6, 2000, position=[100, 700]),
            "radar-east": _radar([5, 0.005], 0.85, 6, 2000, position=[1900, 1300]),
            "lidar": _sensor("position", [1, 1], 0.95, 1, position=[1000, 1000], max_range=450),
            "camera": _sensor(
                "bearing", [0.003], 0.9, 1, position=[1000, -100], heading=1.571, field_of_view=1.6
            ),
        },
        schedules={
            "radar-west": Schedule(phase=0.6),
            "radar-east": Schedule(phase=0.3),
            "camera": Schedule(rate=2),
        },
        cutoff=40,
        frames=120,
    ),
    "crossing": Scene(
        "Five targets pass within a few metres of each other at 30 s, and one ends there.",
        _square(200, period=1),
        _targets(count=4, births=0.02, life=90, speed=1.5, q=0.01),
        {"tower": _sensor("position", [0.8, 0.8], 0.88, 6)},
        population=Scripted(
            [
                Leg(0, 60, (40, 90), (160, 111)),
                Leg(0, 60, (42, 112), (159, 87)),
                Leg(0, 60, (150, 60), (51, 142)),
                Leg(0, 30, (95, 160), (100, 101)),
                Leg(10, 60, (80, 70), (128, 145)),
            ],
            repeat=60,
        ),
        cutoff=8,
        frames=60,
    ),
    "faint": Scene(
        "One sensor that sees a target little more than half the time, in dense clutter.",
        _square(800, period=1),
        _targets(count=8, births=0.12, life=100, speed=2.5, q=0.04),
        {"sonar": _sensor("position", [2, 2], 0.55, 80)},
        cutoff=15,
    ),
    "radars": Scene(
        "Three radars that scan in turn, each covering a part of the region.",
        _square(4000, period=1),
        _targets(count=18, births=0.22, life=140, speed=10, q=0.6),
        {
            "north": _radar([7, 0.006], 0.7, 25, 3200, position=[2000, 3700]),
            "south-east": _radar([7, 0.006], 0.7, 25, 3200, position=[3600, 500], heading=2.4),
            "south-west": _radar([7, 0.006], 0.7, 25, 3200, position=[400, 600], heading=0.7),
        },
        schedules={"north": Schedule(phase=0.7), "south-east": Schedule(phase=0.35)},
        cutoff=60,
    ),
    "turns": Scene(
        "Targets that alternate between straight runs and turns of 10 degrees a second.",
        _square(4000, period=1),
        _targets(count=9, births=0.07, life=240, speed=14, q=5),
        {"tower": _sensor("position", [5, 5], 0.92, 15)},
        population=Manoeuvring(turn_rate=math.radians(10), straight=18, turn=10),
        cutoff=50,
        frames=150,
    ),
    "swarm": Scene(
        "A thousand targets, seen by four sensors ten times a second.",
        _square(2200, period=0.1),
        _targets(count=1000, births=12, life=120, speed=5, q=0.4),
        {f"array-{name}": _sensor("position", [0.6, 0.6], 0.92, 180) for name in "abcd"},
        schedules={f"array-{name}": Schedule(phase=0.2 * i) for i, name in enumerate("abcd")},
        cutoff=5,
    ),
    "airspace": Scene(
        "Drones in three dimensions, seen by two radars with elevation and a camera.",
        {"period": 1, "region": [[0, 5000], [0, 5000], [50, 1500]]},
        _targets(count=8, births=0.12, life=200, speed=9, q=0.5),
        {
            "radar-a": _radar([6, 0.004, 0.006], 0.85, 8, 5500, position=[600, 800, 10]),
            "radar-b": _radar([6, 0.004, 0.006], 0.85, 8, 5500, position=[4400, 4000, 25]),
            "camera": _sensor("bearing", [0.002, 0.002], 0.8, 2, position=[2500, 2500, 5]),
        },
        schedules={"radar-a": Schedule(phase=0.5), "camera": Schedule(phase=0.25)},
        cutoff=80,
    ),
    "patrol": Scene(
        "A circling aircraft with a forward-looking radar, and a slower radar on the shore.",
        _square(3000, period=1),
        _targets(count=10, births=0.08, life=200, speed=4, q=0.1),
        {
            "aircraft": _radar([4, 0.005], 0.9, 5, 2200, field_of_view=3.6),
            "shore": _sensor(
                "range-bearing", [10, 0.008], 0.8, 8, position=[1500, -200], heading=1.571
            ),
        },
        schedules={
            "aircraft": Schedule(motion=Orbit(centre=(1500, 1500), radius=700, speed=45)),
            "shore": Schedule(rate=0.5, phase=0.2),
        },
        cutoff=50,
    ),
}
