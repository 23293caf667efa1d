import math
from collections import Counter
from itertools import permutations

import numpy as np
import pytest

from trackd.errors import InputError
from trackd.evaluation import score


def truth(t, **positions):
    return {"t": t, "targets": [{"id": k, "position": list(v)} for k, v in positions.items()]}


def tracks(t, velocity=None, **positions):
    rows = [{"id": k, "position": list(v), "velocity": velocity} for k, v in positions.items()]
    return {"t": t, "tracks": rows}


def matchings(first, second):
    """Every way to pair some of `first` with some of `second`."""
    for partners in set(permutations([*second, *[None] * len(first)], len(first))):
        yield [(a, b) for a, b in zip(first, partners, strict=True) if b is not None]


def by_enumeration(frames, cutoff):
    costs, missed, false, switches, owner, near = [], 0, 0, 0, {}, Counter()
    for xs, ys in frames:
        gap = {(a, b): math.dist(xs[a], ys[b]) for a in xs for b in ys}
        near.update(pair for pair in gap if gap[pair] < cutoff)
        cost, best = min(
            (sum(gap[p] ** 2 for p in m) + cutoff**2 / 2 * (len(xs) + len(ys) - 2 * len(m)), m)
            for m in matchings(xs, ys)
        )
        costs.append(cost)
        missed, false = missed + len(xs) - len(best), false + len(ys) - len(best)
        switches += sum(a in owner and owner[a] != b for a, b in best)
        owner.update(best)
    identified = max(sum(near[pair] for pair in m) for m in matchings("abcd", "wxyz"))
    return {
        "gospa": math.sqrt(np.mean(costs)),
        "missed": missed / len(frames),
        "false": false / len(frames),
        "switches": switches,
        "idf1": 2 * identified / sum(len(xs) + len(ys) for xs, ys in frames),
    }


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("seed", range(10))
def test_scores_equal_brute_force(axes, seed):
    rng = np.random.default_rng(seed)

    def scatter(names):
        return {name: rng.uniform(0, 10, axes).tolist() for name in names if rng.random() < 0.75}

    frames = [(scatter("abcd"), scatter("wxyz")) for _ in range(8)]
    scores = score(
        (truth(t, **xs) for t, (xs, _) in enumerate(frames)),
        (tracks(t, **ys) for t, (_, ys) in enumerate(frames)),
        cutoff=5,
    )
    assert scores == pytest.approx(by_enumeration(frames, 5))


def test_no_output_misses_everything():
    scores = score([truth(0, a=(0, 0), b=(9, 9))], [], cutoff=20)
    assert scores == {"gospa": 20, "missed": 2, "false": 0, "switches": 0, "idf1": 0}


def test_a_track_at_the_cutoff_is_a_miss_and_a_false_track():
    scores = score([truth(0, a=(0, 0))], [tracks(0, x=(3, 4))], cutoff=5)
    assert (scores["gospa"], scores["missed"], scores["false"]) == (5, 1, 1)


def test_the_newest_output_that_is_not_later_is_moved_on():
    output = [tracks(0, x=(50, 50)), tracks(1, [2, 0], x=(0, 0)), tracks(3.1, x=(70, 70))]
    assert score([truth(3, a=(4, 3))], output, cutoff=10)["gospa"] == pytest.approx(3)


def test_a_switch_is_counted_across_a_gap():
    output = [tracks(0, x=(0, 0)), tracks(1), tracks(2, y=(0, 0)), tracks(3, y=(0, 0))]
    scores = score([truth(t, a=(0, 0)) for t in range(4)], output, cutoff=1)
    assert (scores["switches"], scores["idf1"]) == (1, pytest.approx(4 / 7))


def test_height_counts_only_when_both_have_it():
    output = [tracks(0, x=(0, 3, 4))]
    assert score([truth(0, a=(0, 0, 0))], output, 9)["gospa"] == pytest.approx(5)
    assert score([truth(0, a=(0, 0))], output, 9)["gospa"] == pytest.approx(3)


def test_ten_thousand_targets_in_one_connected_cluster():
    grid = {f"{x},{y}": (x, y) for x in range(100) for y in range(100)}
    shifted = {name: (x + 0.3, y) for name, (x, y) in grid.items()}
    scores = score([truth(0, **grid)], [tracks(0, **shifted)], cutoff=1.2)
    assert scores == pytest.approx({"gospa": 30, "missed": 0, "false": 0, "switches": 0, "idf1": 1})


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (truth(-1), "sort it by time"),
        (tracks(1), "under 'targets'"),
        (truth(None), "'t' must be a number"),
        (truth(1, a=(0, math.nan)), "finite"),
        (truth(1, a=(0, "1")), "finite numbers"),
        (truth(1, a=(0, 0), b=(0, 0, 0)), "every 'position'"),
        ({"t": 1, "targets": [{"position": [0, 0]}]}, "needs an 'id'"),
        ({"t": 1, "targets": [{"id": 1, "position": [0, 0]}] * 2}, "same 'id'"),
    ],
)
def test_a_bad_message_is_named(message, cause):
    with pytest.raises(InputError, match=f"truth, message 2: .*{cause}"):
        score([truth(0), message], [], cutoff=1)


@pytest.mark.parametrize("cutoff", [0, -1, math.nan, math.inf])
def test_the_cutoff_must_be_a_distance(cutoff):
    with pytest.raises(InputError, match="cutoff"):
        score([truth(0)], [], cutoff)
