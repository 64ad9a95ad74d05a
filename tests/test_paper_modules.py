"""The paper's modules describe their arguments, and name what is wrong with them."""

import inspect
import re

import numpy as np
import pytest

from loglrtr import InputError, degradation, metrics, prox, ring

PUBLIC = [getattr(m, name) for m in (ring, prox, degradation, metrics) for name in m.__all__]
A, B, C = ring.random_cores((4, 5, 6), (2, 3, 4))
X = np.ones((4, 5, 6))
U = degradation.Operators(np.ones((2, 4)), np.ones((2, 7)), np.ones((3, 8)))


@pytest.mark.parametrize("function", [f for f in PUBLIC if inspect.isfunction(f)])
def test_a_docstring_names_every_parameter(function):
    words = set(re.findall(r"\w+", function.__doc__))
    assert set(inspect.signature(function).parameters) <= words


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (ring.reconstruct, [[A, C, B]], r"\(2, 4, 3\) ends in rank 3, .* begins with rank 4"),
        (ring.reconstruct, [[A, B]], r"\(3, 5, 4\) ends in rank 4, .* begins with rank 2"),
        (ring.reconstruct, [[A, B, C[0]]], r"shape \(6, 2\)"),
        (ring.reconstruct, [[A]], "two cores or more"),
        (ring.subchain, [[A, C, B], 0], "ends in rank 2"),
        (ring.subchain, [[A, B, C], 3], "mode is 3"),
        (ring.unfold, [X, 3], "mode is 3"),
        (ring.fold, [np.ones((24, 5)), 1, X.shape], "has 5 rows"),
        (ring.mode_product, [X, np.ones((5, 2)), 1], "5 columns"),
        (ring.project, [X.swapaxes(1, 2), [A, B, C], 0], r"sizes \[5, 6\]"),
        (ring.core_gram, [A[0]], r"shape \(4, 3\)"),
        (ring.tr_als, [X[0], (2, 2)], "three modes"),
        (prox.prox_ltnn, [A[0], 1.0], r"shape \(4, 3\)"),
        (prox.tnn, [A, 3], "axis is 3"),
        (U.spatial, [X], r"\(2, 7\), but mode 1 .* 5 columns"),
        (U.spectral, [X], "needs 8 bands"),
        (degradation.gaussian_kernel, [3, 0], "sigma is 0"),
        (degradation.sampling_matrix, [8, 2, np.ones((3, 3)), 0], r"kernel has shape \(3, 3\)"),
    ],
)
def test_a_mismatch_is_named(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)


def test_the_formulas_of_the_docstrings():
    assert np.allclose(ring.core_gram(A), sum(np.kron(A[:, i], A[:, i]) for i in range(4)))
    assert np.allclose(ring.merge(A, B)[:, 2 * 5 + 3], A[:, 2] @ B[:, 3])
    assert np.array_equal(ring.unfold(A, -1), ring.unfold(A, 2))
