"""The figures of chapter 12, whose scene is ``bookkit.balls``."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from bookkit import BLUE, GREEN, GREY, RED, colour, image, panels
from matplotlib.figure import Figure

from loglrtr.degradation import Operators

ERROR = {"cmap": "magma", "vmin": 0, "vmax": 0.05}


def _as_stored(msi: np.ndarray) -> np.ndarray:
    """Return an MSI's own values as a picture, so that a tone curve shows."""
    return np.clip(msi / msi.max(), 0, 1)


def inputs(
    hsi: np.ndarray,
    msi: np.ndarray,
    fused: np.ndarray,
    truth: np.ndarray,
    score: float,
) -> Figure:
    """Return two images and their fusion."""
    figure, axes = panels(3)
    image(axes[0], colour(hsi, truth), "hsi.hdr")
    image(axes[1], _as_stored(msi), "photo.png")
    image(axes[2], colour(fused, truth), f"fused: {score:.1f} dB")
    return figure


def scans(
    curves: Mapping[str, tuple[np.ndarray, Sequence[float], float]],
) -> Figure:
    """Return the unexplained fraction against each guess, with the true value."""
    figure, axes = panels(3, 2.6)
    for ax, (label, (guesses, fractions, true)) in zip(
        axes, curves.items(), strict=True
    ):
        ax.semilogy(guesses, fractions, ".-", color=BLUE)
        ax.axvline(true, color=GREY, ls="--")
        ax.set(xlabel=label, ylabel="unexplained fraction", ylim=(2e-4, 0.1))
    return figure


def sensors(true: Operators, found: Operators) -> Figure:
    """Return one row of U1 and all rows of U3, true and estimated."""
    figure, (left, right) = panels(2, 2.7)
    grey = {"color": GREY, "lw": 4, "alpha": 0.4}
    left.plot(true.u1[10], **grey)
    left.plot(found.u1[10], "o-", color=BLUE, ms=4)
    left.set(title="one row of $U_1$", xlim=(33, 50), xticks=range(35, 51, 5))
    left.set(xlabel="fine pixel", ylabel="weight")
    wavelengths = np.arange(400, 701, 10)
    right.plot(wavelengths, true.u3.T, **grey)
    for row, shade in zip(found.u3, (RED, GREEN, BLUE), strict=True):
        right.plot(wavelengths, row, color=shade)
    right.set(
        title="the rows of $U_3$", xlabel="wavelength (nm)", ylabel="weight"
    )
    return figure


def cloud(
    msi: np.ndarray, disagreement: np.ndarray, error: np.ndarray
) -> Figure:
    """Return a clouded MSI, where it disagrees, and the estimated error."""
    figure, axes = panels(3, 2.5)
    image(axes[0], _as_stored(msi), "the MSI")
    image(axes[1], disagreement, "the residual", "RMS", cmap="magma", vmin=0)
    image(axes[2], error, "estimated error", "RMS", **ERROR)
    return figure


def fault(
    shown: np.ndarray,
    without: np.ndarray,
    corrected: np.ndarray,
    truth: np.ndarray,
    psnr: Callable[[np.ndarray], float],
) -> Figure:
    """Return a faulty image, and the error without and with corrections."""
    figure, axes = panels(3, 2.6)
    if shown.shape[2] == 3:
        image(axes[0], _as_stored(shown), "the MSI")
    else:
        image(axes[0], colour(shown, truth), "the HSI")
    for ax, name, estimate, bar in (
        (axes[1], "without", without, ""),
        (axes[2], "with", corrected, "RMS error"),
    ):
        error = np.sqrt(np.mean((estimate - truth) ** 2, axis=2))
        image(ax, error, f"{name}: {psnr(estimate):.1f} dB", bar, **ERROR)
    return figure
