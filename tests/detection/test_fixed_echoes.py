"""Fixed echoes against Bayes' rule over an echo, a target that flickers, and a steady one."""

import numpy as np
import pytest
from scipy.stats import bernoulli
from support import make_config, scan

from trackd import Scan
from trackd.detection.fixed_echoes import FixedEchoes
from trackd.intake.sensors import Sensors
from trackd.measurement.leaf_values import Growth
from trackd.measurement.modelled import Exposure
from trackd.numerics.belief import Beliefs

PD, ECHO_ODDS = 0.8, 0.002
SWEEP = Sensors(make_config()).prepare(Scan.from_message(scan(0, [])), Exposure("sweep"))


def turn(echoes, plots, x=0.0, new=False, skipped=0.0, sweep=SWEEP):
    """One turn over leaves at x, whose places have a root mean square error of 1."""
    count, one = len(plots), np.ones(len(plots))
    mean = np.zeros((count, 1, 4))
    mean[:, 0, 0] = x
    beliefs = Beliefs(one[:, None], mean, np.tile(np.eye(4) / 2, (count, 1, 1, 1)))
    ancestor = np.full(count, -1) if new else np.arange(count)
    growth = Growth(0 if new else count, ancestor, np.array(plots) - 1, one, one, beliefs)
    echoes.expect(PD * one, 1.0, one, PD * one, PD * one)
    echoes.follow(sweep, growth, skipped * one)


def started(count=1):
    turn(echoes := FixedEchoes(), [1] * count, new=True)
    return echoes


def posterior(plots, flickering_share=0.0):
    flickering, steady = (bernoulli.pmf(plots, pd).prod() for pd in (PD**4, PD))
    joint = ECHO_ODDS * flickering, flickering_share * flickering, (1 - flickering_share) * steady
    return joint[0] / sum(joint)


@pytest.mark.parametrize("plots", [[], [1] * 5, [0, 1, 0, 0, 1], [0, 0, 1] * 4])
def test_the_chance_of_an_echo_is_that_of_bayes_rule(plots):
    echoes = started()
    for plot in plots:
        turn(echoes, [plot])
    assert echoes.chance == pytest.approx([posterior(plots)])


def test_a_plot_after_a_skipped_turn_counts_as_a_miss_and_a_plot():
    turn(echoes := started(), [1], skipped=1.0)
    assert echoes.chance == pytest.approx([posterior([0, 1])])


def test_what_has_moved_by_four_errors_is_no_echo():
    turn(echoes := started(2), [1, 1], x=[3.9, 4.1])
    assert echoes.chance == pytest.approx([posterior([1]), 0])


def test_what_another_sensor_has_detected_is_no_echo():
    other = SWEEP._replace(look=SWEEP.look._replace(sensor=1))
    turn(echoes := started(2), [0, 1], sweep=other)
    assert echoes.chance == pytest.approx([posterior([]), 0])


def test_an_echo_is_less_likely_by_the_share_of_moving_targets_that_flicker():
    """The first leaf stands still. Of 400 that move, 100 flicker as it does."""
    echoes, x = started(401), np.append(0.0, np.full(400, 50.0))
    for _ in range(10):
        turn(echoes, [0] * 101 + [1] * 300)
    turn(echoes, [1] * 401, x)
    assert echoes.chance[0] == pytest.approx(posterior([0] * 10 + [1], 0.25), rel=0.01)
