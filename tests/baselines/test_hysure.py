import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import loglrtr
from loglrtr._baselines import hysure, vca
from loglrtr.degradation import Operators


@pytest.mark.parametrize("basis", ["vca", "svd"])
def test_it_finds_the_minimiser_that_a_general_optimiser_finds(rng, basis):
    u = Operators(rng.random((3, 6)) / 3, rng.random((2, 5)) / 3, rng.random((2, 7)) / 3)
    hsi, msi = rng.random((3, 2, 7)), rng.random((6, 5, 2))
    options = {"subspace": 3, "basis": basis, "lam": 0.7, "alpha": 0.02, "mu": 0.2}
    *_, last = hysure.solve(hsi, msi, u, hysure.Settings.of(options | {"iterations": 100}, 7))

    e = vca.endmembers(hsi, 3, 0) if basis == "vca" else np.linalg.svd(hsi.reshape(6, 7))[2][:3].T
    blur = np.kron(u.u1, u.u2)
    down, along = (np.diff(np.eye(n), axis=0, append=np.eye(n)[-1:]) for n in (6, 5))
    d = np.stack([np.kron(down, np.eye(5)), np.kron(np.eye(6), along)])

    def cost(values):
        x = values.reshape(30, 3)
        first, second = blur @ x @ e.T - hsi.reshape(6, 7), x @ (u.u3 @ e).T - msi.reshape(30, 2)
        lengths = np.sqrt(np.sum((d @ x) ** 2, axis=(0, 2)) + 1e-10)
        gradient = blur.T @ first @ e + 0.7 * second @ u.u3 @ e
        gradient += 0.02 * np.einsum("dpq,dpk->qk", d, d @ x / lengths[:, None])
        value = np.sum(first**2) / 2 + 0.7 * np.sum(second**2) / 2 + 0.02 * lengths.sum()
        return value, gradient.ravel()

    best = optimize.minimize(cost, np.zeros(90), jac=True, tol=1e-10)
    assert last.objective == pytest.approx(best.fun, rel=1e-4)
    assert_allclose(last.image.reshape(30, 7), best.x.reshape(30, 3) @ e.T, atol=2e-3)


def test_vca_finds_the_pure_pixels(rng):
    spectra = rng.random((5, 20))
    mixtures = np.vstack([rng.dirichlet(np.ones(5), 95), np.eye(5)])
    found = vca.endmembers((mixtures @ spectra).reshape(10, 10, 20), 5, seed=3).T
    assert_allclose(found[found[:, 0].argsort()], spectra[spectra[:, 0].argsort()], atol=1e-9)


def test_a_subspace_larger_than_the_bands_is_refused(pair):
    with pytest.raises(loglrtr.InputError, match="subspace is 32: .* from 1 to 31"):
        loglrtr.fuse(*pair, operators=pair.operators, method="hysure", subspace=32)
