import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from loglrtr import prox

GRID = np.linspace(0, 12, 120_001)
values, weights = st.floats(0, 10), st.floats(0.01, 5)
epsilons = st.sampled_from([prox.EPS, 1e-3, 0.5, 3.0])


def log_cost(x, value, weight, eps):
    return weight * np.log(x + eps) + (x - value) ** 2 / 2


@given(values, weights, st.sampled_from([-1, 1]))
def test_shrinkage_against_a_search(value, weight, sign):
    for shrunk, t in (
        (prox.soft(np.array(sign * value), weight), weight),
        (prox.reweighted_shrink(np.array(sign * value), weight, 0.1), weight / (value + 0.1)),
    ):
        best = GRID[np.argmin(t * GRID + (GRID - value) ** 2 / 2)]
        assert shrunk == pytest.approx(sign * best, abs=2e-4)


@given(values, weights, epsilons)
def test_global_log_threshold_against_a_search(value, weight, eps):
    found = prox.log_threshold(np.array(value), weight, eps, local=False)
    assert found >= 0
    assert log_cost(found, value, weight, eps) <= log_cost(GRID, value, weight, eps).min() + 1e-9


@given(values, weights, epsilons)
def test_local_log_threshold_is_where_descent_from_above_stops(value, weight, eps):
    falling = np.flatnonzero(np.diff(log_cost(GRID, value, weight, eps)) < 0)
    best = GRID[falling[-1] + 1] if len(falling) else 0
    assert prox.log_threshold(np.array(value), weight, eps) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("shape", [(3, 8, 5), (6, 7, 2), (1, 4, 3)])
@pytest.mark.parametrize("axis", range(3))
def test_norms_and_maps_against_a_full_svd_of_every_slice(rng, shape, axis):
    core = rng.standard_normal(shape)
    u, s, vh = np.linalg.svd(np.moveaxis(np.fft.fft(core, axis=axis), axis, 0), full_matrices=False)
    assert prox.ltnn(core, 0.1, axis) == pytest.approx(np.log(s + 0.1).sum() / shape[axis])
    assert prox.tnn(core, axis) == pytest.approx(s.sum() / shape[axis])
    for found, penalty in (
        (prox.prox_ltnn(core, 2.0, 0.5, axis=axis, local=False), np.log(GRID + 0.5)),
        (prox.prox_tnn(core, 2.0, axis=axis), GRID),
    ):
        best = GRID[np.argmin(2.0 * penalty + (GRID - s[..., None]) ** 2 / 2, axis=-1)]
        wanted = np.fft.ifft(u * best[:, None] @ vh, axis=0).real
        assert_allclose(found, np.moveaxis(wanted, 0, axis), atol=2e-4)


def test_the_weight_matches_the_norm(rng):
    """A wrong factor of S would make another weight do better on the stated problem."""
    core = rng.standard_normal((3, 8, 4))

    def cost(weight):
        v = prox.prox_ltnn(core, weight, 1.0, local=False)
        return 2.0 * prox.ltnn(v, 1.0) + np.sum((v - core) ** 2) / 2

    assert cost(2.0) < min(cost(1.8), cost(2.2))


@given(st.integers(1, 9))
def test_difference_and_its_adjoint(size):
    x, y = np.random.default_rng(size).standard_normal((2, 2, size, 3))
    d = np.eye(size, k=1) - np.eye(size)
    d[-1] = 0
    assert_allclose(prox.difference(x), d @ x, atol=1e-14)
    assert np.vdot(d @ x, y) == pytest.approx(np.vdot(x, prox.difference_adjoint(y)))


def test_weighted_tv_counts_jumps():
    assert prox.weighted_tv(np.array([0, 0, 5, 5, 5.1])[None, :, None]) == pytest.approx(2)
