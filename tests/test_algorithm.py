import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import loglrtr
from loglrtr import algorithm, prox, ring
from loglrtr._solver.iterate import has_converged
from loglrtr.degradation import upsample
from loglrtr.initialisation import coefficient_matrices
from loglrtr.metrics import psnr


def run(pair, **options):
    return loglrtr.fuse(*pair, operators=pair.operators, **{"method": "loglrtr", **options})


def algorithm_1(y, z, u, cores, lam, alpha, beta, eta, mu, inner):
    """One outer iteration as the paper prints it: explicit subchains, dense solves."""
    for n in range(3):
        shape, size = cores[n].shape, cores[n].shape[1]
        d = np.vstack([np.diff(np.eye(size), axis=0), np.zeros(size)])
        matrix = np.kron((eta + mu) * np.eye(size) + mu * d.T @ d, np.eye(shape[0] * shape[2]))
        g = ring.unfold(cores[n], 1)
        fixed = eta * g
        eyes = [np.eye(core.shape[1]) for core in cores]
        for image, weight, ops in (y, 1, [u[0], u[1], eyes[2]]), (z, lam, [*eyes[:2], u[2]]):
            seen = [ring.mode_product(core, op, 1) for core, op in zip(cores, ops, strict=True)]
            p = ring.unfold(ring.subchain(seen, n), 1, cyclic=True)
            matrix += weight * np.kron(ops[n].T @ ops[n], p.T @ p)
            fixed = fixed + weight * ops[n].T @ ring.unfold(image, n, cyclic=True) @ p
        v = m = nv = np.zeros_like(g)
        for _ in range(inner):
            j = d @ g - m / mu
            r = np.sign(j) * np.maximum(np.abs(j) - alpha / mu / (np.abs(j) + prox.EPS), 0)
            c = fixed + mu * d.T @ (r + m / mu) + mu * (v + nv / mu)
            g = np.linalg.solve(matrix, c.ravel()).reshape(g.shape)
            v = ring.unfold(prox.prox_ltnn(ring.fold(g - nv / mu, 1, shape), beta[n] / mu), 1)
            m, nv = m + mu * (r - d @ g), nv + mu * (v - g)
        cores[n] = ring.fold(g, 1, shape)
    return cores


@pytest.mark.parametrize("solver", ["cg", "pcg"])
def test_one_iteration_against_the_paper_written_out(make_scene, solver):
    pair = loglrtr.simulate(make_scene(8, 12), ratio=2)
    start = [0.3 * core for core in ring.random_cores((8, 12, 31), (2, 4, 3))]
    weights = {"lam": 1.3, "alpha": 1e-3, "beta": (0.3, 0.1, 0.6), "eta": 0.8, "mu": 0.2}
    exact = {"solver": solver, "cg_steps": 500, "dtype": "float64", "scale": 1}
    found = run(pair, start=start, iterations=1, inner_steps=4, **weights, **exact)
    wanted = algorithm_1(*pair, pair.operators, list(start), **weights, inner=4)
    for core, expected in zip(found.cores, wanted, strict=True):
        assert_allclose(core, expected, atol=1e-7)


def test_the_three_solvers_reach_the_same_quality(scene, pair):
    scores = [psnr(scene, run(pair, solver=s, iterations=8).image) for s in ("cg", "pcg", "split")]
    assert np.ptp(scores) < 0.1


@pytest.mark.parametrize("method", ["loglrtr", "ctrf"])
def test_a_noise_free_ring_is_recovered(rng, method):
    truth = ring.reconstruct(ring.random_cores((24, 20, 12), (2, 3, 2), seed=7))
    pair = loglrtr.simulate(truth, 2, rng.random((5, 12)), "box:2", snr=None, offset=0.5)
    options = {"method": method, "rank": (2, 3, 2), "eta": 1e-3, "iterations": 100, "tol": 1e-8}
    if method == "loglrtr":
        options |= {"alpha": 0, "beta": 0, "mu": 1e-8, "inner_steps": 2}
    # At the exact rank there are local minima. The objective, not the truth, picks the start.
    runs = [run(pair, **options, start=start, seed=s) for start in ("pca", "als") for s in range(2)]
    best = min(runs, key=lambda result: result.history[-1].objective)
    assert np.linalg.norm(best.image - truth) < 1e-4 * np.linalg.norm(truth)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"start": "pca"},
        {"start": "als"},
        {"start": "svd"},
        {"beta": (1, 1, 0)},
        {"penalty": "tnn", "beta": 0.02},
        {"fft_mode": 3},
        {"method": "fstrd"},
        {"method": "ctrf"},
        {"method": "ctrf", "nuclear": 1e-3},
        {"method": "cstf"},
    ],
)
def test_every_variant_beats_upsampling(scene, pair, options):
    assert psnr(scene, run(pair, **options).image) > psnr(scene, upsample(pair.hsi, 4)) + 2


def test_fstrd_run_until_settled_does_not_lose_to_a_short_run_under_a_weak_tv():
    truth = loglrtr.datasets.indian_pines()
    truth = loglrtr.Cube(truth.data[40:104, 40:104], truth.wavelengths)
    pair = loglrtr.simulate(truth, 4, "ikonos")
    weak = {"lam": 0.5, "alpha": 1e-4, "start": "pca", "momentum": 0.7, "iterations": 20}
    settled, short = (run(pair, method="fstrd", **options).image for options in ({}, weak))
    assert psnr(truth.data, settled) > psnr(truth.data, short) + 0.5


def test_the_nuclear_norm_lowers_the_spectral_rank(pair):
    def tail(nuclear):
        core = run(pair, method="ctrf", rank=(3, 10, 3), nuclear=nuclear, iterations=40).cores[2]
        values = np.linalg.svd(ring.unfold(core, 1), compute_uv=False)
        return values[-1] / values[0]

    assert tail(1.0) < tail(0.0) / 10


def test_history_and_stopping_rule(pair):
    images = []
    result = run(pair, tol=0.02, callback=lambda r: images.append(r.image))
    changes = [step.change for step in result.history]
    assert changes[-1] <= 0.02 < min(changes[:-1])
    wanted = np.linalg.norm(images[-1] - images[-2]) / np.linalg.norm(images[-1])
    assert changes[-1] == pytest.approx(wanted, rel=1e-3)
    assert_allclose(ring.reconstruct(result.cores), result.image, atol=1e-5)


def test_a_run_goes_on_until_settled_unless_given_a_count(pair):
    changes = [step.change for step in run(pair).history]
    stops = [
        change <= 2e-3 or (k >= 4 and min(changes[: k + 1]) == changes[k - 4])
        for k, change in enumerate(changes)
    ]
    assert stops.index(True) == len(changes) - 1
    assert len(run(pair, iterations=len(changes) + 6).history) == len(changes) + 6


def test_patience_counts_from_the_lowest_change():
    changes = [0.5, 0.1, 0.3, 0.2, 0.15]
    assert [has_converged(changes, 0.01, patience) for patience in (0, 3, 4)] == [
        False,
        True,
        False,
    ]


def test_the_plain_function_is_what_fuse_runs(pair):
    *_, last = algorithm.solve(*pair, pair.operators, algorithm.Settings(iterations=3))
    assert_allclose(last.image, run(pair, iterations=3, scale=1).image, atol=1e-4)


def test_settings_are_checked_when_made():
    assert algorithm.Settings(solver="PCG", dtype=np.float64, beta=2).beta == (2, 2, 2)
    with pytest.raises(loglrtr.InputError, match="mu is 0"):
        algorithm.Settings(mu=0)


def test_the_seed_hardly_moves_the_result(scene, pair):
    assert np.ptp([psnr(scene, run(pair, seed=seed).image) for seed in range(3)]) < 0.2


@pytest.mark.parametrize("rgb", [True, False])
def test_patterns_are_orthonormal_at_every_rank(rgb):
    for left, right in np.ndindex(7, 7):
        count = (left + 1) * (right + 1)
        found = coefficient_matrices(left + 1, right + 1, count, rgb).reshape(count, count)
        assert_allclose(found @ found.T, np.eye(count), atol=1e-6)


def test_the_start_uses_a_rank_above_the_side(make_scene):
    pair = loglrtr.simulate(make_scene(8, 12), ratio=2)
    core = run(pair, rank=(3, 20, 3), iterations=1).cores[0]
    assert np.linalg.matrix_rank(ring.unfold(core, 2)) == 20


def test_the_objective_is_the_sum_of_its_terms(pair):
    result = run(pair, iterations=2, scale=1, dtype="float64")
    u, x = pair.operators, result.image
    wanted = np.sum((u.spatial(x) - pair.hsi) ** 2 / 2) + 1.3 * np.sum(
        (x @ u.u3.T - pair.msi) ** 2 / 2
    )
    for core in result.cores:
        jumps = np.abs(core[:, 1:] - core[:, :-1])
        wanted += 7e-4 * np.log(jumps + prox.EPS).sum() + prox.ltnn(core)
    assert result.history[-1].objective == pytest.approx(wanted)


def test_the_objectives_slope_is_that_of_the_weighted_tv_with_its_weights_held(rng):
    """A TV term that is constant, as one weighted by the same core is, has no slope."""
    cores, s = ring.random_cores((6, 5, 4), (2, 3, 2)), algorithm.Settings(alpha=1, beta=0)
    moved = [core + 1e-7 * rng.standard_normal(core.shape) for core in cores]
    wanted = sum(
        np.sum(np.abs(np.diff(new, axis=1) / np.diff(old, axis=1)) - 1)
        for new, old in zip(moved, cores, strict=True)
    )
    found = algorithm.penalties(moved, s) - algorithm.penalties(cores, s)
    assert found == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("given", [{}, {"tol": 2e-3}, {"patience": 4}, {"iterations": 100}])
@pytest.mark.parametrize("added", [{"iterations": 40}, {"iterations": 100, "patience": 4}, {}])
def test_replacing_an_option_is_the_same_as_giving_it(given, added):
    first = pickle.loads(pickle.dumps(algorithm.Settings(**given).for_shape((8, 8, 4))))
    assert replace(first, **added) == algorithm.Settings(**given | added, rank=first.rank)


def test_the_solver_refuses_what_it_cannot_use(pair):
    with pytest.raises(loglrtr.InputError, match="nuclear"):
        next(algorithm.solve(*pair, pair.operators, algorithm.Settings(nuclear=1)))
    with pytest.raises(loglrtr.InputError, match=r"operators.u1 has shape"):
        next(algorithm.solve(pair.msi, pair.hsi, pair.operators))
    with pytest.raises(loglrtr.InputError, match="msi has .* NaN"):
        next(algorithm.solve(pair.hsi, pair.msi * np.nan, pair.operators))


@pytest.mark.parametrize(
    ("option", "switched_off", "switched_on"),
    [
        ({"start_scale": 2}, {"start": "svd"}, {"start": "als"}),
        ({"start_scale": 2}, {"start": "svd", "method": "ctrf"}, {"method": "ctrf"}),
        ({"cg_steps": 3}, {}, {"solver": "cg"}),
        ({"cg_steps": 1}, {}, {"method": "ctrf"}),
        ({"fft_mode": 1}, {"penalty": "none"}, {}),
        ({"threshold": "global"}, {"penalty": "tnn"}, {}),
    ],
)
def test_an_option_takes_effect_or_is_warned_of(pair, option, switched_off, switched_on):
    def image(options):
        return run(pair, rank=(2, 6, 2), iterations=2, **options).image

    with pytest.warns(loglrtr.LoglrtrWarning, match=f"{next(iter(option))} has no effect"):
        assert np.array_equal(image(switched_off | option), image(switched_off))
    assert not np.array_equal(image(switched_on | option), image(switched_on))


def test_unchanged_is_the_literal_algorithm_with_fast_linear_algebra(scene, pair):
    fast = run(pair, unchanged=True, iterations=4)
    slow = run(pair, **loglrtr.LITERAL | {"iterations": 4})
    assert psnr(scene, fast.image) == pytest.approx(psnr(scene, slow.image), abs=0.05)
    differing = {k for k in loglrtr.LITERAL if fast.settings[k] != slow.settings[k]}
    assert differing == {"solver", "dtype"}
    assert fast.settings["unchanged"] and not run(pair, iterations=1).settings["unchanged"]


def test_the_spectral_core_can_be_held(pair):
    held, short = run(pair, iterations=4, spectral_iterations=2), run(pair, iterations=2)
    assert_allclose(held.cores[2], short.cores[2])
    assert not np.allclose(held.cores[0], short.cores[0])


@pytest.mark.parametrize("case", ["dark", "hot pixel", "constant bands", "60 dB", "noise-free"])
def test_single_precision_is_as_good_as_double(scene, case):
    truth = scene * {"dark": 1e-6, "hot pixel": 1e-2}.get(case, 1)
    if case == "hot pixel":
        truth[5, 5] = 1
    if case == "constant bands":
        truth[..., :4], truth[..., 20] = 0.5, 0
    pair = loglrtr.simulate(truth, 4, snr={"60 dB": 60, "noise-free": None}.get(case, (25, 30)))
    single, double = (
        -10 * np.log10(np.mean((run(pair, dtype=dtype).image - truth) ** 2))
        for dtype in ("float32", "float64")
    )
    assert single > double - 0.1


def test_ill_conditioned_systems_fall_back_to_double_precision(scene):
    pair = loglrtr.simulate(scene, 4, snr=None)
    weak = {"eta": 1e-5, "mu": 1e-6, "alpha": 0, "beta": 0, "iterations": 5}
    result = run(pair, **weak)
    assert result.settings["dtype"] == "float64"
    assert psnr(scene, result.image) > psnr(scene, run(pair, dtype="float64", **weak).image) - 0.1
