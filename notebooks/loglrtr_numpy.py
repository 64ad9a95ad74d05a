"""LogLRTR in plain NumPy, as chapters 2 to 7 of the loglrtr book build it.

    cube = fuse(hsi, msi, (u1, u2, u3), rank=(3, 39, 3))

Cubes are (rows, columns, bands). Numbers in brackets are the book's equations.
The initialisation and the momentum are the book's, and not the paper's.
"""

import numpy as np


def unfold(x, axis):
    """Return the cyclic unfolding of a cube."""
    order = axis, (axis + 1) % 3, (axis + 2) % 3
    return x.transpose(order).reshape(x.shape[axis], -1)


def as_matrix(core):
    """Return a core's plain unfolding: rows i, columns (a, b)."""
    return core.transpose(1, 0, 2).reshape(core.shape[1], -1)


def as_core(g, shape):
    """Fold such a matrix back into a core of this shape."""
    return g.reshape(shape[1], shape[0], shape[2]).transpose(1, 0, 2)


def others(cores, n):
    """Return the P of (2.7): unfold(cube, n) = as_matrix(cores[n]) @ P."""
    after, before = cores[(n + 1) % 3], cores[(n + 2) % 3]
    chain = np.einsum("bjc,cka->abjk", after, before, optimize=True)
    return chain.reshape(before.shape[2] * after.shape[0], -1)


def reconstruct(cores):
    """Return the cube that a ring stands for, (2.4)."""
    shape = [core.shape[1] for core in cores]
    return (as_matrix(cores[0]) @ others(cores, 0)).reshape(shape)


def mode_product(x, u, axis):
    """Multiply every fibre along this axis by the matrix u, (3.3)."""
    return np.moveaxis(np.tensordot(u, x, (1, axis)), 0, axis)


def degrade(cores, matrices):
    """Return the ring of an image: each core under its matrix, (3.6)."""
    return [mode_product(cores[n], matrices[n], 1) for n in range(3)]


def difference_matrix(size):
    """Return the D of (4.2)."""
    d = np.eye(size, k=1) - np.eye(size)
    d[-1] = 0  # The last entry has no next neighbour.
    return d


def soft(s, t):
    """Return the soft threshold, (4.5)."""
    return np.sign(s) * np.maximum(np.abs(s) - t, 0)


def reweighted_shrink(s, t, tiny=2e-16):
    """Return the soft threshold with the factors of (4.7)."""
    return soft(s, t / (np.abs(s) + tiny))


def log_threshold(s, t, eps=2e-16):
    """Shrink singular values by (5.9)."""
    c1 = s - eps
    c2 = c1**2 - 4 * (t - eps * s)
    # np.where computes both branches, so the root must exist in both.
    return np.where(c2 > 0, (c1 + np.sqrt(np.abs(c2))) / 2, 0)


def prox_ltnn(core, t):
    """Return the proximal map of the LTNN, (5.5)."""
    slices = np.fft.rfft(core, axis=1).transpose(1, 0, 2)
    u, s, vh = np.linalg.svd(slices, full_matrices=False)  # Of every slice.
    slices = (u * log_threshold(s, t)[:, None, :]) @ vh  # u @ diag(x) @ vh
    return np.fft.irfft(slices.transpose(1, 0, 2), core.shape[1], axis=1)


def conjugate_gradients(left, right, g, rounds):
    """Improve the guess g at the solution of left(g) = right."""
    residual = direction = right - left(g)
    for _ in range(rounds):
        size = np.sum(residual**2)
        if size < 1e-30:  # Solved: do not divide by zero.
            break
        effect = left(direction)
        length = size / np.sum(direction * effect)
        g = g + length * direction
        residual = residual - length * effect
        direction = residual + np.sum(residual**2) / size * direction
    return g


def sylvester(cores, n, images, centre, eta, mu):
    """Return (6.22): its left side as a function, and its fixed right side."""
    d = difference_matrix(cores[n].shape[1])
    ties = (eta + mu) * np.eye(len(d)) + mu * d.T @ d
    terms, right = [], eta * as_matrix(centre)
    for data, matrices, w in images:
        a, p = matrices[n], others(degrade(cores, matrices), n)
        terms.append((w * a.T @ a, p @ p.T))
        right = right + w * a.T @ unfold(data, n) @ p.T
    return lambda g: ties @ g + sum(aa @ g @ pp for aa, pp in terms), right


def update_core(core, left, right, alpha, beta, mu, steps=6, rounds=5):
    """Return the next value of a core, by ADMM."""
    G, D = as_matrix(core), difference_matrix(core.shape[1])
    V = M = N = np.zeros_like(G)
    for _ in range(steps):
        R = reweighted_shrink(D @ G - M / mu, alpha / mu)  # (6.14)
        C = right + D.T @ (mu * R + M) + mu * V + N
        G = conjugate_gradients(left, C, G, rounds)  # (6.22)
        V = as_core(G - N / mu, core.shape)
        V = as_matrix(prox_ltnn(V, beta / mu))  # (6.19)
        M, N = M + mu * (R - D @ G), N + mu * (V - G)  # (6.20)
    return as_core(G, core.shape)


WEIGHTS = {
    "lam": 1.3,
    "alpha": 7e-4,
    "beta": 1,
    "eta": 0.8,
    "mu": 0.04,
    "theta": 0.85,
}


def algorithm_1(hsi, msi, operators, cores, iterations=20, **changes):
    """Yield the cube after each iteration of PAM, begun at these cores."""
    lam, alpha, beta, eta, mu, theta = (WEIGHTS | changes).values()
    (u1, u2, u3), (rows, columns, _) = operators, msi.shape
    images = [  # Table 6.2
        (hsi, [u1, u2, np.eye(hsi.shape[2])], 1),
        (msi, [np.eye(rows), np.eye(columns), u3], lam),
    ]
    cores, older = list(cores), list(cores)
    for _ in range(iterations):
        for n in range(3):
            centre = cores[n] + theta * (cores[n] - older[n])  # (7.1)
            left, right = sylvester(cores, n, images, centre, eta, mu)
            older[n] = cores[n]
            cores[n] = update_core(cores[n], left, right, alpha, beta, mu)
        yield reconstruct(cores)


def regression(hsi, msi, operators):
    """Predict every band from the MSI's bands and a constant."""
    fine = np.dstack([msi, np.ones(msi.shape[:2])])
    coarse = mode_product(mode_product(fine, operators[0], 0), operators[1], 1)
    return fine @ np.linalg.lstsq(unfold(coarse, 2).T, unfold(hsi, 2).T)[0]


def initialise(hsi, msi, operators, rank):
    """Return a ring that holds the HSI's spectra and one sharp picture."""
    r1, r2, r3 = rank
    n, spectra = r1 * r3, unfold(hsi, 2)
    # 1. The spectra, (7.3).
    e, s, _ = np.linalg.svd(spectra, full_matrices=False)
    e = e[:, :n] * np.sign(e[:, :n].sum(axis=0))
    c = np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    c /= np.linalg.norm(c, axis=1, keepdims=True)
    g3 = as_core((e * s[:n] ** 0.7) @ c, (r3, len(e), r1))
    # 2. The scale.
    longest = np.linalg.norm(spectra, axis=0).max()
    g3 *= 1.5 * np.sqrt(n) * longest / np.linalg.norm(g3)
    # 3. The picture, (7.4).
    v = g3.sum(axis=(0, 2))
    u, s, vt = np.linalg.svd(regression(hsi, msi, operators) @ v / (v @ v))
    a, b = u[:, :r2] * np.sqrt(s[:r2]), np.sqrt(s[:r2, None]) * vt[:r2]
    return [np.stack([a] * r1), np.stack([b] * r3, axis=2), g3]


def fuse(hsi, msi, operators, rank, **options):
    """Return the fused cube, in the units of the images."""
    peak = max(hsi.max(), msi.max())
    hsi, msi = hsi / peak, msi / peak
    cores = initialise(hsi, msi, operators, rank)
    *_, cube = algorithm_1(hsi, msi, operators, cores, **options)
    return peak * cube
