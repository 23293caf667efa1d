"""When a report is due, against counted turns, the law of the gaps, and sampled velocities."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import beta
from support import POSITION, make_config, scan

from trackd import Scan
from trackd.detection.chances import Exposed
from trackd.detection.schedules import Schedules
from trackd.intake.sensors import Sensors
from trackd.measurement.leaf_values import Growth
from trackd.measurement.modelled import Exposure
from trackd.motion.imm import build_motion
from trackd.numerics.belief import Beliefs, blank_beliefs

REVISIT, ONE, FIRST = 4.0, np.ones(1), np.zeros(1, np.int64)


class Leaf:
    """One target, which is first reported at time 0."""

    def __init__(self, reports, velocity=(5.0, 0.0), variances=(1, 1, 0, 0)):
        config = make_config({"a": POSITION | {"reports": reports, "revisit": REVISIT}})
        self.schedules, self.sensors = Schedules(config, build_motion(config)), Sensors(config)
        mean, cov = np.array([50.0, 50, *velocity]), np.diag(np.array(variances, float))
        self.reports, self.beliefs = reports, Beliefs(ONE[None], mean[None, None], cov[None, None])
        self.growth = Growth(1, FIRST, FIRST, ONE, ONE, self.beliefs)
        self.report(0.0)

    def slice(self, since, t, times=()):
        message = scan(t, [[50, 50]] * len(times), **({"times": list(times)} if times else {}))
        exposure = Exposure(self.reports, (t - since) / REVISIT, since, REVISIT)
        return self.sensors.prepare(Scan.from_message(message), exposure)

    def report(self, t):
        prepared = self.slice(t - 0.5, t + 0.5, [t])
        self.schedules.turns_due(prepared.look, 1)
        self.schedules.follow(prepared, self.growth)

    def chances(self, since, t):
        exposed = Exposed(FIRST, self.beliefs, ONE, ONE[None], ONE[None])
        return self.schedules.by_gaps(exposed, self.slice(since, t), 0.9 * ONE, 1.0)


def longer(gap, usual, octaves):
    """The share of gaps that are longer, by a logistic law in octaves."""
    return expit(-np.log2(gap / usual) / octaves)


@pytest.mark.parametrize("step", [0.37, 3.0, 9.5])
def test_however_time_is_sliced_each_turn_is_due_once_and_a_tenth_late(step):
    leaf, edges = Leaf("sweep"), np.arange(0.5, 40, step)
    found = [leaf.schedules.turns_due(leaf.slice(t, t + step).look, 1)[0] for t in edges[:-1]]
    assert found == np.histogram(REVISIT * (np.arange(1, 20) + 0.1), edges)[0].tolist()


@pytest.mark.parametrize(("turns", "skipped"), [(0.9, 0), (1.4, 0), (1.9, 1), (3.0, 1)])
def test_a_plot_has_skipped_a_turn_if_it_is_nearer_to_the_second(turns, skipped):
    leaf, t = Leaf("sweep"), turns * REVISIT
    assert leaf.schedules.skipped(leaf.slice(0.5, t + 0.1, [t]), leaf.growth) == [skipped]


@pytest.mark.parametrize("step", [0.5, 4.0])
@pytest.mark.parametrize(
    ("velocity", "usual", "octaves"), [((5, 0), REVISIT, 0.7), ((0, 0), 8 * REVISIT, 1.5)]
)
def test_the_misses_of_all_slices_multiply_to_the_law_of_the_gap(step, velocity, usual, octaves):
    leaf, starts = Leaf("targets", velocity), np.arange(2, 14, step)
    silent = np.prod([1 - leaf.chances(t, t + step).seen[0] for t in starts])
    assert silent == pytest.approx(longer(14, usual, octaves) / longer(2, usual, octaves), rel=0.01)


def test_a_report_is_weighed_by_its_hazard_against_one_report_per_revisit():
    hazard = 1 - longer(6, REVISIT, 0.7) / longer(5, REVISIT, 0.7)
    assert Leaf("targets").chances(5, 6).density == pytest.approx([hazard * REVISIT], rel=0.03)


@pytest.mark.parametrize(
    ("times", "usual"), [([10], 10), ([10, 30], 10**0.6 * 20**0.4), ([9, *range(12, 60, 3)], 3)]
)
def test_half_of_the_gaps_are_longer_than_the_geometric_mean_of_the_last_ones(times, usual):
    leaf = Leaf("targets")
    for t in times:
        leaf.report(float(t))
    assert leaf.chances(times[-1], times[-1] + usual).seen == pytest.approx([0.5], abs=0.02)


def test_a_target_with_one_report_is_placed_as_far_as_it_is_slow():
    leaf = Leaf("targets", (3.0, -1.0), (1, 1, 9, 4))
    leaf.chances(0.5, 1)
    moved = REVISIT * np.random.default_rng(0).normal([3, -1], [3, 2], (100_000, 2))
    near = np.exp(-(moved**2).sum(axis=1) / (2 * 15**2)).mean()
    assert leaf.schedules.placed(leaf.beliefs, 1.0) == pytest.approx([near], abs=0.005)


def test_an_overdue_target_is_placed_as_far_as_its_spread_has_not_grown():
    leaf = Leaf("targets", variances=(400, 400, 0, 0))
    leaf.report(10.0)
    leaf.chances(10.5, 11)
    gaps = np.random.default_rng(0).normal(0, 1, (200_000, 2))
    # At twice its usual gap, the variance of a place is eight times what it was when due.
    now, due = (np.exp(-variance * (gaps**2).sum(axis=1) / 15**2).mean() for variance in (400, 50))
    assert leaf.schedules.placed(leaf.beliefs, 19.0) == [1]
    assert leaf.schedules.placed(leaf.beliefs, 30.0) == pytest.approx([now / due], rel=0.01)


@pytest.mark.parametrize("still", [0.05, 0.7])
def test_a_new_target_stands_still_as_often_as_those_that_have_been_reported_twice(still):
    targets = {
        "motion": "imm",
        "modes": {"moving": {"motion": "cv"}, "parked": {"motion": "still"}},
    }
    config = make_config({"a": POSITION | {"reports": "targets", "revisit": REVISIT}}, targets)
    schedules, known = Schedules(config, build_motion(config)), 45
    beliefs = blank_beliefs(known + 1, 2, 4)
    beliefs.mode[:known], beliefs.mode[known] = [1 - still, still], [0.8, 0.2]
    for t, count in [(0.0, known), (4.0, known), (8.0, known + 1)]:
        prepared, ones = Leaf("targets").slice(t - 1, t, [t]), np.ones(count)
        ancestor, leaves = np.append(np.arange(known), -1)[:count], beliefs.take(np.arange(count))
        schedules.turns_due(prepared.look, known)
        schedules.follow(prepared, Growth(known, ancestor, 0 * ancestor, ones, ones, leaves))
    expected = beta.mean(5 * 0.2 + known * still, 5 * 0.8 + known * (1 - still))
    assert leaves.mode[known] == pytest.approx([1 - expected, expected])
