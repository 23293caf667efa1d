"""Choose each peer's thresholds for each scene: `python -m benchmarks.tune [SCENE ...]`.

The search starts from the stored values and stores what it finds, so a second run refines them.
"""

import argparse
import json
from collections.abc import Callable, Mapping, Sequence

from benchmarks.peers import PEERS, TUNED, run_peer, tuned
from benchmarks.peers.base import Settings
from trackd.evaluation import score, simulate

SEED = 1000  # no section scores this seed
RUNS = {  # frames and scale
    "crossing": (180, 1.0),
    "turns": (100, 1.0),
    "faint": (60, 1.0),
    "radars": (40, 1.0),
    "swarm": (15, 0.03),
}


def descend(
    cost: Callable[[Settings], float], start: Settings, choices: Mapping[str, Sequence[float]]
) -> Settings:
    """For each setting in turn, move through its neighbouring choices while the cost falls."""
    best, least = start, cost(start)
    for name, values in choices.items():
        origin = values.index(best[name])
        for onward in (values[origin + 1 :], values[:origin][::-1]):
            for value in onward:
                trial = {**best, name: value}
                if (found := cost(trial)) >= least:
                    break
                best, least = trial, found
            if best[name] != values[origin]:
                break
    return best


def tune(scene: str, peer: str) -> tuple[Settings, float]:
    """The best thresholds found, and their GOSPA."""
    simulation = simulate(scene, SEED, *RUNS[scene])
    scans, truth = zip(*simulation.frames(), strict=True)
    tried: list[tuple[Settings, float]] = []

    def cost(settings: Settings) -> float:
        frames = list(run_peer(peer, simulation.config, settings, scans))
        gospa, doubt = min(
            (score(truth, (f.message(doubt) for f in frames), simulation.cutoff)["gospa"], doubt)
            for doubt in PEERS[peer].doubts
        )
        tried.append(({**settings, "max_doubt": doubt}, gospa))
        return gospa

    descend(cost, tuned(scene, peer), PEERS[peer].choices)
    return min(tried, key=lambda trial: trial[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", metavar="SCENE", help=", ".join(RUNS))
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    options = parser.parse_args()
    scenes = options.scenes or list(RUNS)
    if unknown := set(scenes) - set(RUNS):
        parser.error(f"no scene {', '.join(sorted(unknown))} (valid: {', '.join(RUNS)})")
    for scene in scenes:
        for peer in options.peers:
            settings, gospa = tune(scene, peer)
            print(f"{scene}, {peer}: GOSPA {gospa:.2f} with {settings}", flush=True)
            stored = json.loads(TUNED.read_text())
            stored[scene][peer] = settings
            TUNED.write_text(json.dumps(stored, indent=2) + "\n")


if __name__ == "__main__":
    main()
