"""The figures of chapter 11, whose scene is ``bookkit.balls``."""

from collections.abc import Mapping, Sequence

import numpy as np
from bookkit import BLUE, GREEN, GREY, RED, image, panels
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loglrtr.metrics import psnr

WAVELENGTHS = np.arange(400, 701, 10)
TRUE = {"color": GREY, "lw": 4, "alpha": 0.5, "label": "true"}


def _signed(limit: float) -> dict[str, object]:
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def _spectra(ax: Axes, true: np.ndarray, found: np.ndarray, title: str) -> None:
    ax.plot(WAVELENGTHS, true, **TRUE)
    ax.plot(WAVELENGTHS, found, color=BLUE, label="estimate")
    ax.set(
        title=title, xlabel="wavelength (nm)", ylabel="value", ylim=(-0.1, 1.45)
    )
    ax.legend(loc="upper left")


def model(
    truth: np.ndarray, regression: np.ndarray, estimate: np.ndarray, nm: int
) -> Figure:
    """Return one band of the two terms of the model, and of their sum."""
    band = np.abs(WAVELENGTHS - nm).argmin()
    figure, axes = panels(3, 2.6)
    grey = {"cmap": "gray", "vmin": 0, "vmax": truth[..., band].max()}
    title = f"$ZA$: {psnr(truth, regression):.1f} dB"
    image(axes[0], regression[..., band], title, **grey)
    process = (estimate - regression)[..., band]
    image(axes[1], process, "plus $F$", "value", **_signed(0.2))
    title = f"gives $X$: {psnr(truth, estimate):.1f} dB"
    image(axes[2], estimate[..., band], title, **grey)
    return figure


def two_pixels() -> Figure:
    """Return patches of two pixels, before and after shrinking."""
    rng = np.random.default_rng(0)
    noisy = 2 * rng.standard_normal((150, 1)) + rng.standard_normal((150, 2))
    shrunk = noisy @ np.full((2, 2), 8 / 9 / 2)
    figure, axes = panels(2, 3.2)
    for ax, dots, title in zip(
        axes, (noisy, shrunk), ("measured", "shrunk"), strict=True
    ):
        ax.plot(*dots.T, ".", color=BLUE, alpha=0.4)
        ax.set(title=title, xlabel="first pixel", ylabel="second pixel")
        ax.set(xlim=(-7, 7), ylim=(-7, 7), aspect="equal")
    for tip, place, text in (
        ((4.2, 4.2), (-1.5, 5), "variance 9"),
        ((1.4, -1.4), (1.2, -3.5), "variance 1"),
    ):
        axes[0].arrow(0, 0, *tip, color=RED, width=0.1, zorder=3)
        axes[0].text(*place, text, color=RED)
    return figure


def edge() -> Figure:
    """Return the eigenvalues of pure noise, and the gain of each eigenvalue."""
    noise, gamma = np.random.default_rng(0).standard_normal((200, 75)), 75 / 200
    limit = (1 + np.sqrt(gamma)) ** 2
    figure, (left, right) = panels(2, 2.7)
    values = np.linalg.eigvalsh(noise.T @ noise / 200)[::-1]
    left.plot(range(1, 76), values, ".", color=BLUE)
    left.axhline(limit, color=RED, ls="--", label="the noise edge")
    left.axhline(1, color=GREY, ls=":", label="the true variance")
    left.set(xlabel="direction, in order", ylabel="eigenvalue", ylim=(0, 3))
    left.legend(loc=(0.4, 0.5))
    e = np.linspace(0.01, 10, 500)
    best = np.sqrt(np.maximum((e - 1 - gamma) ** 2 - 4 * gamma, 0)) / e
    right.plot(
        e, np.maximum(1 - 1 / e, 0), ":", c=GREY, label="plain: $(e-1)/e$"
    )
    right.plot(e, best * (e > limit), color=BLUE, label="equation (11.6)")
    right.set(xlabel="eigenvalue $e$", ylabel="gain", ylim=(-0.03, 1))
    right.legend(loc="lower right")
    return figure


def denoising(
    clean: np.ndarray, noisy: np.ndarray, version: np.ndarray, name: str
) -> Figure:
    """Return a version of the MSI's blue band, its error, and part of a row."""
    clean, noisy, version = clean[..., 2], noisy[..., 2], version[..., 2]
    figure, axes = panels(3, 2.7)
    image(axes[0], version, name, cmap="gray", vmin=0.05, vmax=0.35)
    image(axes[1], version - clean, "its error", "value", **_signed(0.03))
    axes[2].plot(clean[2, :24], **TRUE)
    axes[2].plot(noisy[2, :24], ".", color=RED, label="measured")
    axes[2].plot(version[2, :24], color=BLUE)
    axes[2].set(
        title="row 2", xlabel="column", ylabel="value", ylim=(0.15, 0.34)
    )
    axes[2].legend(
        loc="upper center", ncols=2, columnspacing=0.5, handlelength=1
    )
    return figure


def residual(pixels: np.ndarray, strongest: np.ndarray) -> Figure:
    """Return the eigenvalues of a residual in unit noise, and its main map."""
    count, bands = pixels.shape
    values = np.linalg.eigvalsh(pixels.T @ pixels / count)[::-1]
    figure, (left, right) = panels(2, 2.8)
    left.semilogy(range(1, bands + 1), values, "o", ms=4, color=BLUE)
    limit = (1 + np.sqrt(bands / count)) ** 2
    left.axhline(limit, color=RED, ls="--", label="the noise edge")
    left.set(xlabel="direction, in order", ylabel="eigenvalue")
    left.legend()
    style = _signed(np.abs(strongest).max())
    title = "the strongest direction"
    image(
        right,
        strongest.reshape(16, 16),
        title,
        "in units of the noise",
        **style,
    )
    return figure


def kriging(shape: np.ndarray, found: np.ndarray, wanted: np.ndarray) -> Figure:
    """Return one row of a covariance, the map that it gives, and the true map."""
    row, column = 22, 41
    figure, axes = panels(3, 2.5)
    alike = shape[64 * row + column].reshape(64, 64)
    image(
        axes[0],
        alike,
        "covariance",
        "fraction of $s^2$",
        cmap="Blues",
        vmin=0,
        vmax=1,
    )
    axes[0].plot(column, row, "o", color=RED, mec="white")
    style = _signed(np.abs(wanted).max())
    image(axes[1], found.reshape(64, 64), "kriged", **style)
    image(axes[2], wanted.reshape(64, 64), "true", "value", **style)
    return figure


def mismatch(residuals: Mapping[str, np.ndarray]) -> Figure:
    """Return the first band of each residual between two images."""
    figure, axes = panels(3, 2.6)
    for ax, (name, values) in zip(axes, residuals.items(), strict=True):
        bar = "value" if ax is axes[-1] else ""
        image(ax, values[..., 0], name, bar, **_signed(0.1))
    return figure


def caution(
    cautions: np.ndarray,
    curves: Mapping[str, tuple[Sequence[float], float, float]],
) -> Figure:
    """Return PSNR against caution, with a dot at each automatic choice."""
    figure, ax = panels(1, 3.2)
    styles = (BLUE, "-"), (GREEN, "--"), (RED, ":")
    for label, (shade, dashes) in zip(curves, styles, strict=True):
        scores, *chosen = curves[label]
        ax.plot(cautions, scores, dashes, color=shade, label=label)
        ax.plot(*chosen, "o", color=shade)
    ax.set(xlabel="caution $c$", ylabel="PSNR (dB)")
    figure.legend(loc="outside upper center", ncols=3, columnspacing=0.8)
    return figure


def errors(estimated: np.ndarray, actual: np.ndarray) -> Figure:
    """Return an estimated and a true map of the error, on one scale."""
    figure, (left, right) = panels(2, 3)
    style = {"cmap": "magma", "vmin": 0, "vmax": np.percentile(actual, 99.5)}
    image(left, estimated, "estimated error", "RMS", **style)
    image(right, actual, "true error", "RMS", **style)
    return figure


def spot(truth: np.ndarray, fused: np.ndarray, band: int) -> Figure:
    """Return one band of a scene and of its fusion, and the spot's spectra."""
    figure, axes = panels(3, 2.7)
    grey = {"cmap": "gray", "vmin": 0, "vmax": 0.4}
    image(axes[0], truth[..., band], f"true, {WAVELENGTHS[band]} nm", **grey)
    image(axes[1], fused[..., band], "fused", **grey)
    _spectra(axes[2], truth[56, 56], fused[56, 56], "the spot's spectrum")
    axes[2].set_ylim(0, 0.5)
    return figure
