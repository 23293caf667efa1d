"""What the learners share, against closed forms."""

import numpy as np
import pytest
from scipy.stats import beta, binom

from trackd.numerics.estimation import GUESS_EVENTS, LEAST_SHARE, beyond_doubt, faded, learned_share


def test_a_sum_fades_to_one_part_in_e_in_its_memory_however_the_events_are_grouped():
    total = 7.0
    for count in (1, 120, 0, 79):
        total = faded(total, 0.0, count, 200)
    assert total == pytest.approx(7 / np.e)


def test_a_fading_count_of_all_events_settles_at_its_memory():
    total = 0.0
    for _ in range(2000):
        total = faded(total, 1.0, 1, 200)
    assert total == pytest.approx(200, rel=0.005)


@pytest.mark.parametrize(("found", "events", "guess"), [(0, 0, 0.4), (3, 4, 0.3), (10, 90, 0.6)])
def test_a_learned_share_is_the_posterior_mean_under_a_beta_prior(found, events, guess):
    shares = np.arange(0.0005, 1, 0.001)
    prior = beta.pdf(shares, GUESS_EVENTS * guess, GUESS_EVENTS * (1 - guess))
    expected = np.average(shares, weights=prior * binom.pmf(found, events, shares))
    assert learned_share(found, events, guess) == pytest.approx(expected, rel=1e-4)


def test_a_learned_share_leaves_both_cases_possible():
    assert [learned_share(x, 1e6, 0.5) for x in (0, 1e6)] == [LEAST_SHARE, 1 - LEAST_SHARE]


@pytest.mark.parametrize("gap", [-40, -4, -2.001, -1, 0.1, 2, 2.001, 3, 40])
def test_an_estimate_is_shrunk_toward_the_configured_value_by_the_non_negative_garrote(gap):
    assert beyond_doubt(10 + gap, 10, 2) == pytest.approx(10 + gap * max(1 - (2 / gap) ** 2, 0))
