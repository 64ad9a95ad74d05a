import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize

from loglrtr._baselines.cstf import TuckerSettings, _DataProx, _update_core


def test_the_core_update_solves_its_lasso(rng):
    shape = (3, 4, 2)
    factors = [
        [rng.random((n, r)) for n, r in zip(s, shape, strict=True)] for s in ((2, 2, 5), (4, 5, 1))
    ]
    images = [rng.random([len(f) for f in group]) for group in factors]
    s = TuckerSettings(sparsity=0.05, mu=0.5, inner_steps=1500)
    terms = [
        _DataProx(image, group, 1 / s.mu) for image, group in zip(images, factors, strict=True)
    ]
    found = _update_core(np.zeros(shape), terms, [np.zeros(shape), np.zeros(shape)], s)

    design = np.vstack([np.kron(a, np.kron(b, c)) for a, b, c in factors])

    def cost(parts):
        x = parts[:24] - parts[24:]
        return (
            np.sum((design @ x - np.append(*images)) ** 2) / 2 + 5e-4 * x @ x + 0.05 * parts.sum()
        )

    best = optimize.minimize(cost, np.zeros(48), bounds=[(0, None)] * 48, tol=1e-14).x
    assert_allclose(found.ravel(), best[:24] - best[24:], atol=1e-3)
