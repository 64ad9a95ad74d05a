"""Registration: where on the MSI does each HSI pixel lie, and how wide is it?

Gauss-Newton steps lower the measure of ``subspace.py``, taken on the two images' detail, from the
top of a pyramid down. The displacement begins as a shift. It becomes affine, or a spline of
ever more intervals, only when held-out pixels ask for that.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement

import numpy as np

from loglrtr._toolbox.calibration import subspace
from loglrtr._toolbox.calibration.filters import highpass, per_band
from loglrtr._toolbox.calibration.geometry import search, warp
from loglrtr._toolbox.calibration.geometry.pyramid import LEVEL_BLUR, Level
from loglrtr._toolbox.calibration.geometry.warp import Warp
from loglrtr._types import Array

#: The standard deviation of a typical sensor's blur, in its own pixels. It passes 45 % of the
#: contrast at the Nyquist frequency.
TYPICAL_SIGMA = 0.4
#: From a sensor that is nearly a point sampler to one that is badly out of focus.
_SIGMAS = 0.12, 1.5
#: Displacements in order of freedom. A number counts a cubic spline's intervals along a side.
_MODELS = "shift", "affine", 1, 2, 4, 8
#: The model for a further descent, once the first has shown that a spline is needed.
_FLEXIBLE = 2
#: The top of the pyramid has between this many pixels on its shorter side and twice as many.
_TOP_SIDE = 14
#: HSI pixels for each coefficient of a displacement.
_PIXELS_EACH = 12
#: Prior standard deviations, which matter only where the images say little: of a coefficient,
#: in HSI pixels; of a spline's second differences; and of the sigma's logarithm.
_PRIOR_MOVE, _PRIOR_CURVATURE, _PRIOR_SIGMA = 3.0, 4.0, 0.15
#: Resampling costs more than a displacement of under this many MSI pixels does.
_LEAST_MOVE = 0.08
#: The fraction of the held-out misfit that one linearised step of a freer model must remove.
_LEAST_REFINEMENT = 0.03
#: A shift that leaves less misfit than this, and that no freer model betters, is final.
_WELL_REGISTERED = 0.02
_STEPS = 8


@dataclass(frozen=True, eq=False)
class Registration:
    """What was found."""

    warp: Warp
    #: Is ``warp`` more than the start plus a shift?
    deformed: bool
    #: The standard deviation of the Gaussian blur that fits best, in MSI pixels.
    sigma: float
    #: The fraction of the MSI's detail that stays outside the subspace.
    misfit: float

    def against(self, nominal: Warp, shape: tuple[int, ...]) -> dict[str, float]:
        """Describe the departure from ``nominal``, in degrees and MSI pixels."""
        where = warp.coords(shape)
        own = Warp.through(nominal.inverse(self.warp(where)))
        angle = np.arctan2(own.matrix[1, 0] - own.matrix[0, 1], own.matrix.trace())
        cos, sin = np.cos(angle), np.sin(angle)
        rigid = own.ratio * np.array([[cos, -sin], [sin, cos]])
        rest = own(where) - where @ rigid.T
        warp_rms = np.sqrt(np.sum(rest.var(axis=(0, 1)))) * nominal.ratio
        shift = np.linalg.norm(np.mean(self.warp(where) - nominal(where), axis=(0, 1)))
        return {
            "shift": float(shift),
            "rotation": float(np.degrees(angle)),
            "zoom": own.ratio,
            "warp": float(warp_rms),
        }


@dataclass(frozen=True, eq=False)
class _Fit:
    model: str | int
    #: Of the displacement in MSI pixels: a row for each basis function, a column for each axis.
    coefficients: Array
    #: In HSI pixels, without the level's own blur.
    sigma: float


def _basis(model: str | int, where: Array, shape: tuple[int, ...]) -> Array:
    rows, columns = ((where.reshape(-1, 2) + 0.5) / shape[:2]).T
    if model == "shift":
        return np.ones((len(rows), 1))
    if isinstance(model, str):
        return np.column_stack([np.ones(len(rows)), rows - 0.5, columns - 0.5])
    down, along = warp.spline_basis(rows, model), warp.spline_basis(columns, model)
    return (down[:, :, None] * along[:, None]).reshape(len(rows), -1)


def _stiffness(model: str | int, count: int) -> Array:
    """Return the precision of the prior on one axis's coefficients, in HSI pixels."""
    if isinstance(model, str):
        return np.eye(count) / _PRIOR_MOVE**2
    unit = np.eye(model + 3)
    first, second = np.diff(unit, axis=0), np.diff(unit, 2, axis=0)
    curvatures = np.vstack([np.kron(second, unit), np.kron(unit, second), np.kron(first, first)])
    return curvatures.T @ curvatures * (model / _PRIOR_CURVATURE) ** 2 + 1e-6 * np.eye(count)


@dataclass(frozen=True, eq=False)
class _Linearised:
    """The misfit at one fit, and its derivatives at each pixel by row, column and log sigma."""

    misfit: subspace.Misfit
    jacobian: Array

    def normal_equations(self, basis: Array, weights: Array) -> tuple[Array, Array]:
        used = weights > 0
        basis, jacobian = basis[used.ravel()], self.jacobian[used]
        weighted = jacobian.swapaxes(1, 2) * weights[used][:, None, None]
        curvature = weighted @ jacobian
        gradient = (weighted @ self.misfit.residual[used][..., None])[..., 0]
        bases = basis, basis, np.ones((len(basis), 1))
        upper = {
            (i, j): (bases[i].T * curvature[:, i, j]) @ bases[j]
            for i, j in combinations_with_replacement(range(3), 2)
        }
        gram = np.block(
            [[upper[i, j] if i <= j else upper[j, i].T for j in range(3)] for i in range(3)]
        )
        return gram, np.concatenate([a.T @ gradient[:, i] for i, a in enumerate(bases)])

    def loss(self, basis: Array, step: Array) -> Array:
        """Return each pixel's squared residual after a step, to first order."""
        moves = np.column_stack([basis @ step[:-1].reshape(2, -1).T, np.full(len(basis), step[-1])])
        change = self.jacobian @ moves.reshape(*self.jacobian.shape[:2], 3, 1)
        return np.sum((self.misfit.residual + change[..., 0]) ** 2, axis=2)


@dataclass(frozen=True, eq=False)
class _Problem:
    level: Level
    start: Warp
    shape: tuple[int, ...]
    _bases: dict[str | int, Array] = field(default_factory=dict)

    def basis(self, model: str | int) -> Array:
        if model not in self._bases:
            self._bases[model] = _basis(model, self.level.coords, self.shape)
        return self._bases[model]

    def displacement(self, fit: _Fit) -> Array:
        return (self.basis(fit.model) @ fit.coefficients).reshape(self.level.coords.shape)

    def fit_to(self, displacement: Array, model: str | int, sigma: float) -> _Fit:
        basis = self.basis(model)
        coefficients = np.linalg.lstsq(basis.T @ basis, basis.T @ displacement.reshape(-1, 2))[0]
        return _Fit(model, coefficients, sigma)

    def linearise(self, fit: _Fit) -> _Linearised | None:
        """Return None if the fit has moved the HSI off the MSI."""
        level, ratio = self.level, self.start.ratio
        centres = self.start(level.coords) + self.displacement(fit)
        sigma = ratio * np.hypot(fit.sigma, LEVEL_BLUR * level.step if level.step > 1 else 0)
        valid = level.usable(centres, 2 * sigma)
        if valid.sum() < max(level.valid.sum() / 5, 1):
            return None
        degraded = highpass(level.degrade(centres, sigma), valid)
        image, jacobian = degraded[..., :1], degraded[..., 1:]
        basis = highpass(level.components, valid)
        misfit = subspace.Misfit.of(basis, image[..., 0], valid, steepness=1)
        # The measure is a ratio, so a mere change of contrast is no gain.
        power = subspace.mean(image**2, misfit.weights) + 1e-30
        jacobian = jacobian - image * subspace.mean(image * jacobian, misfit.weights) / power
        jacobian = subspace.outside(basis, jacobian, misfit.weights) / misfit.scale[:, None]
        if level.step > 1:
            jacobian[..., 2] = 0  # The level's own blur hides the sensor's.
        return _Linearised(misfit, jacobian)

    def step(self, fit: _Fit, gram: Array, gradient: Array) -> Array:
        """Solve the normal equations, with the priors added."""
        count = len(fit.coefficients)
        # Neighbouring pixels and bands err alike, so they weigh less than their number.
        strength = 2.0 * self.level.msi.shape[2]
        stiffness = strength * _stiffness(fit.model, count) / self.start.ratio**2
        prior = np.zeros_like(gram)
        prior[:-1, :-1] = np.kron(np.eye(2), stiffness)
        prior[-1, -1] = strength / _PRIOR_SIGMA**2
        now = np.append(fit.coefficients.T.ravel(), np.log(fit.sigma / TYPICAL_SIGMA))
        return -np.linalg.solve(gram + prior, gradient + prior @ now)

    def converge(self, fit: _Fit) -> tuple[_Fit, _Linearised | None]:
        basis, state = self.basis(fit.model), self.linearise(fit)
        pixel = self.start.ratio * self.level.step
        for _ in range(_STEPS):
            if state is None:
                break
            step = self.step(fit, *state.normal_equations(basis, state.misfit.weights))
            change = step[:-1].reshape(2, -1).T
            move = np.sqrt(np.mean((basis @ change) ** 2)) / pixel
            widening = float(np.clip(step[-1], -0.4, 0.4)) if self.level.step == 1 else 0.0
            sigma = float(np.clip(fit.sigma * np.exp(widening), *_SIGMAS))
            settled = move < 0.003 * self.level.step and abs(sigma / fit.sigma - 1) < 0.01
            # The linearisation holds for about half a pixel.
            fit = _Fit(fit.model, fit.coefficients + change * min(1, 0.5 / (move + 1e-30)), sigma)
            if settled:
                break
            state = self.linearise(fit)
        return fit, state

    def held_out(self, fit: _Fit, state: _Linearised) -> Array:
        """Return each pixel's loss after a step that was fitted without it."""
        basis, weights = self.basis(fit.model), state.misfit.weights
        folds = subspace.folds(weights.shape, 2)
        parts = [
            state.normal_equations(basis, weights * (folds == n)) for n in range(subspace.FOLDS)
        ]
        gram, gradient = sum(part[0] for part in parts), sum(part[1] for part in parts)
        loss = np.zeros(weights.shape)
        for n, (own_gram, own_gradient) in enumerate(parts):
            step = self.step(fit, gram - own_gram, gradient - own_gradient)
            loss[folds == n] = state.loss(basis, step)[folds == n]
        return loss

    def freer(self, fit: _Fit, state: _Linearised) -> _Fit | None:
        """Return the same displacement in the simplest freer model that passes cross-validation."""
        before, weights = self.held_out(fit, state), state.misfit.weights
        for model in _MODELS[_MODELS.index(fit.model) + 1 :][:3]:
            if 2 * _PIXELS_EACH * self.basis(model).shape[1] > weights.sum():
                break
            candidate = self.fit_to(self.displacement(fit), model, fit.sigma)
            if subspace.gain(before, self.held_out(candidate, state), weights) > _LEAST_REFINEMENT:
                return candidate
        return None


def _descend(problems: list[_Problem], fit: _Fit, free_from: int | None) -> tuple[_Fit, float]:
    """Refine a fit from the top of the pyramid to its bottom; return it and its misfit.

    Its model may grow freer at the level ``free_from`` and below.
    """
    for number, problem in enumerate(problems):
        fit, state = problem.converge(fit)
        may_deform = free_from is not None and number >= free_from
        while may_deform and state is not None and (freer := problem.freer(fit, state)):
            fit, state = problem.converge(freer)
    return fit, 1.0 if state is None else state.misfit.fraction


def _non_rigid(
    problems: list[_Problem], first: Array, model: str, stiff: tuple[_Fit, float]
) -> tuple[_Fit, float]:
    """Descend again with freedom from the top. ``stiff`` had freedom at the bottom alone."""
    top, bottom = problems[0], problems[-1]
    fit, misfit = _descend(problems, top.fit_to(first, model, TYPICAL_SIGMA), 0)
    if not isinstance(fit.model, str):
        # An isolated patch of detail can be led astray by too stiff a start, or too flexible a one.
        flexible = _descend(problems, top.fit_to(first, _FLEXIBLE, TYPICAL_SIGMA), 0)
        fit, misfit = min((fit, misfit), flexible, key=lambda found: found[1])
    if misfit > (1 - _LEAST_REFINEMENT) * stiff[1]:
        fit, misfit = stiff
    if fit.model == "shift":
        return fit, misfit
    # A freedom granted high in the pyramid has to prove itself at the bottom.
    displacement = bottom.displacement(fit)
    plain, plain_misfit = _descend([bottom], bottom.fit_to(displacement, "shift", fit.sigma), None)
    slight = displacement.std(axis=(0, 1)).max() < _LEAST_MOVE
    if slight or misfit > (1 - subspace.LEAST_GAIN) * plain_misfit:
        return plain, plain_misfit
    return fit, misfit


def pyramid(
    hsi: Array, valid: Array, msi: Array, msi_valid: Array, ratio: float, count: int = 0
) -> list[Level]:
    """Return the levels, smallest first: all of them, or the last ``count``."""
    components = subspace.components(hsi, valid, msi.shape[2])
    steps = [1]
    while min(valid.shape) >= 2 * _TOP_SIDE * steps[0]:
        steps.insert(0, 2 * steps[0])
    centred = msi - per_band(np.mean, msi)
    centred /= per_band(np.max, np.abs(centred)) + 1e-300
    return [Level.of(components, valid, centred, msi_valid, ratio, step) for step in steps[-count:]]


def _refine(
    levels: list[Level], start: Warp, motion: search.Motion, may_deform: bool
) -> Registration:
    """Register from the motion that the search found."""
    shape = levels[-1].valid.shape
    where = levels[0].coords
    first = start(motion(where, where.mean(axis=(0, 1)))) - start(where)
    # The priors are centred on the shift that the search found.
    far = first.mean(axis=(0, 1))
    start, first = start.moved(far), first - far
    problems = [_Problem(level, start, shape) for level in levels]
    top, bottom = problems[0], problems[-1]
    model = "shift" if (motion.degrees, motion.zoom) == (0, 1) else "affine"
    fit, misfit = _descend(
        problems, top.fit_to(first, model, TYPICAL_SIGMA), len(problems) - 1 if may_deform else None
    )
    if may_deform and (fit.model != "shift" or misfit > _WELL_REGISTERED):
        fit, misfit = _non_rigid(problems, first, model, (fit, misfit))
    displacement = bottom.displacement(fit)
    shift = displacement.mean(axis=(0, 1))
    found = Registration(start.moved(shift), False, fit.sigma * start.ratio, misfit)
    if fit.model == "shift":
        return found
    deformation = Warp.through(start(bottom.level.coords) + displacement)
    return replace(found, warp=deformation, deformed=True)


def register(levels: list[Level], start: Warp, may_deform: bool) -> Registration:
    """Refine ``start``, the placement that the files or the shapes suggest."""
    # The search is not robust: a cloud can lead it astray. So not moving is tried as well.
    motions = dict.fromkeys([search.Motion(), search.best_start(levels[0], start, may_deform)])
    found = (_refine(levels, start, motion, may_deform) for motion in motions)
    return min(found, key=lambda each: each.misfit)
