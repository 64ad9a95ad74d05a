r"""Algorithm 1 of the paper: proximal alternating minimisation, with ADMM for each core.

.. math::

    \min\; &\tfrac12 \|Y - \Phi(G^1 \times_2 U_1, G^2 \times_2 U_2, G^3)\|^2 \\
    &+ \tfrac\lambda2 \|Z - \Phi(G^1, G^2, G^3 \times_2 U_3)\|^2 \\
    &+ \sum_n \alpha \|W^n \odot (G^n \times_2 D)\|_1 + \beta_n \|G^n\|_{LTNN}

Each core in turn minimises this plus :math:`\frac\eta2 \|G - G^k\|^2`, by ADMM on the
splitting :math:`R = G \times_2 D`, :math:`V = G`. FSTRD is the same without V.

The functions here take plain arrays as they are. :func:`loglrtr.fuse` also checks the images,
scales them to [0, 1], as the weights assume, and estimates the operators.
"""

from collections.abc import Callable, Iterator

import numpy as np

from loglrtr import prox
from loglrtr._errors import InputError
from loglrtr._solver.coupled import Coupling
from loglrtr._solver.iterate import Iterate, has_converged, relative_change
from loglrtr._solver.settings import Settings
from loglrtr._types import Array, Cores
from loglrtr.degradation import Operators
from loglrtr.initialisation import initial_cores
from loglrtr.prox import difference, difference_adjoint
from loglrtr.ring import reconstruct

__all__ = ["Iterate", "Settings", "penalties", "solve", "update_core"]


def solve(
    hsi: Array, msi: Array, operators: Operators, settings: Settings | None = None
) -> Iterator[Iterate]:
    """Run Algorithm 1, whose line numbers are in the comments, and yield each iterate.

    Parameters
    ----------
    hsi, msi
        :math:`Y`, of shape ``(w, h, S)``, and :math:`Z`, of shape ``(W, H, s)``.
    operators
        :math:`U_1`, :math:`U_2` and :math:`U_3`: ``(w, W)``, ``(h, H)`` and ``(s, S)``.
    settings
        By default with our initialisation and momentum; ``Settings(**loglrtr.LITERAL)`` has
        neither.

    Yields
    ------
    Iterate
        The image ``(W, H, S)``, its three cores, the objective and the relative change.

    Examples
    --------
    >>> import loglrtr
    >>> pair = loglrtr.simulate(np.random.default_rng(0).random((16, 16, 31)), ratio=4)
    >>> *_, last = solve(pair.hsi, pair.msi, pair.operators, Settings(iterations=3))
    >>> last.image.shape
    (16, 16, 31)
    """
    s = (settings or Settings()).for_pair(hsi, msi, operators)  # 1
    if s.nuclear:
        raise InputError(
            "nuclear weighs CTRF's matrix norm. Drop it, or use fuse(..., method='ctrf')."
        )
    s._warn_of_idle_options()
    data = Coupling(hsi, msi, operators, s.lam, s.dtype)
    cores = initial_cores(hsi, msi, operators, s)  # 2
    image, older, changes = reconstruct(cores), list(cores), []
    for k in range(s.iterations):  # 3, 28
        frozen = s.spectral_iterations is not None and k >= s.spectral_iterations
        for n in (0, 1) if frozen else (0, 1, 2):  # 4-11, 12-19, 20-27
            # Ours: the proximal term pulls towards an extrapolated (inertial) point.
            extrapolated = cores[n] + s.momentum * (cores[n] - older[n]) if k > 1 else cores[n]
            older[n] = cores[n]
            cores[n] = update_core(cores[n], data.g_step(cores, n, extrapolated, s), s.beta[n], s)
        previous, image = image, reconstruct(cores)
        changes.append(relative_change(image, previous))
        objective = data.misfit(image) + penalties(cores, s)
        yield Iterate(image, list(cores), objective, changes[-1], {"dtype": data.dtype})
        if has_converged(changes, s.tol, s.patience):  # 29
            return


def update_core(g: Array, g_step: Callable[[Array], Array], beta: float, s: Settings) -> Array:
    r"""Return the next value of a core, by ``s.inner_steps`` steps of ADMM.

    .. math::

        R &\leftarrow \operatorname{soft}(G \times_2 D - M,\ \alpha W / \mu) \\
        G &\leftarrow \text{g\_step}\big(\mu\, ((R + M) \times_2 D^T + V + N)\big) \\
        V &\leftarrow \operatorname{prox}_{\beta / \mu\, \|\cdot\|_{LTNN}}(G - N) \\
        M &\leftarrow M + R - G \times_2 D, \qquad N \leftarrow N + V - G

    Here M and N (``m`` and ``nv``) are the paper's multipliers divided by :math:`\mu`.

    Parameters
    ----------
    g
        The core, ``(R_n, I_n, R_n+1)``. The result has the same shape.
    g_step
        Solves the core's Sylvester equation, given the part of its right-hand side that ADMM
        changes.
    beta
        The weight of this core's LTNN.
    s
        The other weights.
    """
    v = m = nv = np.zeros_like(g)  # 4
    dg = difference(g)
    for step in range(1, s.inner_steps + 1):  # 5
        r = prox.reweighted_shrink(dg - m, s.alpha / s.mu, s.eps)  # 6
        g = g_step(s.mu * (difference_adjoint(r + m) + v + nv))  # 7
        if step == s.inner_steps:
            break  # Nothing would read the last V, M and N.
        dg = difference(g)
        m = m + r - dg  # 9
        if s.penalty != "none":
            v = _prox_low_rank(g - nv, beta / s.mu, s)  # 8
            nv = nv + v - g  # 9
    return g  # 11


def _prox_low_rank(core: Array, weight: float, s: Settings) -> Array:
    if weight == 0:
        return core
    if s.penalty == "tnn":
        return prox.prox_tnn(core, weight, axis=s.fft_mode - 1)
    return prox.prox_ltnn(core, weight, s.eps, axis=s.fft_mode - 1, local=s.threshold == "local")


def penalties(cores: Cores, s: Settings) -> float:
    r"""Return the regularisation terms of the objective, for three cores and their weights.

    .. math::

        \sum_n \alpha \sum \log\big(|G^n \times_2 D| + \varsigma\big) + \beta_n \|G^n\|_{LTNN}

    The weighted TV is a linear majoriser of the first term, so reweighting decreases this. The
    weighted TV itself, each difference weighted by its own inverse, only counts the nonzero ones.
    """
    differences = (np.abs(np.diff(core, axis=1)) for core in cores)
    total = s.alpha * sum(float(np.log(each + s.eps).sum(dtype=np.float64)) for each in differences)
    for core, beta in zip(cores, s.beta, strict=True):
        if beta and s.penalty == "log":
            total += beta * prox.ltnn(core, s.eps, s.fft_mode - 1)
        elif beta and s.penalty == "tnn":
            total += beta * prox.tnn(core, s.fft_mode - 1)
    return total
