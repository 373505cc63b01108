import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from noiseclock.clock.curves import fit_curve

from noiseclock.clock.numerics import advance

TIME, SIGMA = np.arange(60.0), np.full(60, 0.03)
seeds = st.integers(0, 2**32)


def noise(seed):
    """Scatter of which neighbouring days share a part, as they do in real data."""
    white = np.random.default_rng(seed).normal(size=TIME.size + 1)
    return SIGMA * (0.9 * white[1:] + 0.44 * white[:-1])


@given(seeds)
def test_noise_alone_is_steady(seed):
    assert fit_curve(TIME, noise(seed), SIGMA, 0.2).steady


@given(seeds, st.integers(6, 54), st.floats(0.5, 600), st.sampled_from([0, 0.05, -0.7, 5]))
def test_a_jump_is_found_on_any_slope(seed, day, size, rate):
    value = rate * TIME + size * (day <= TIME) + noise(seed)
    before, after = fit_curve(TIME, value, SIGMA, 0.2).segments
    assert before.points[-1] < day <= after.points[0]
    assert after.shape.at(day) - before.shape.at(day) == pytest.approx(size, abs=0.2)


@given(seeds, st.lists(st.integers(0, 59), max_size=4))
def test_gaps_and_a_stray_value_make_no_event(seed, missing):
    value = noise(seed)
    value[30], value[missing] = 25, np.nan
    assert fit_curve(TIME, value, SIGMA, 0.2).steady


@given(st.floats(-40, 40))
def test_a_shift_between_samples_is_that_of_the_closed_form(shift):
    def wavelet(at):
        return np.exp(-(((at - 100) / 8) ** 2)) * np.cos(at)

    samples = np.arange(200.0)
    np.testing.assert_allclose(
        advance(wavelet(samples), shift), wavelet(samples + shift), atol=1e-5
    )
