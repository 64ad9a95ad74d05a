"""Pictures of cubes. Each function returns a Matplotlib figure and shows nothing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.layout_engine import ConstrainedLayoutEngine

from loglrtr._types import Array

__all__ = ["compare", "display_bands", "false_colour", "quicklook", "side_by_side"]

#: The wavelengths, in nm, that look red, green and blue; and the one that a cube must reach
#: below to be shown in natural colour.
_NATURAL, _BLUE_BELOW = (640, 550, 460), 500
#: Otherwise the three bands lie this far along the spectrum, clear of its noisy ends.
_FALSE_COLOUR = 0.8, 0.5, 0.2
#: The percentiles that become black and white, and the one at the top of an error's scale.
_STRETCH, _ERROR_TOP = (0.5, 99.5), 99
#: A panel's width in inches, and the least and greatest height as multiples of that.
_PANEL_INCHES, _ASPECTS = 2.3, (0.4, 2)
#: The blank between columns of panels, as a share of a column.
_GUTTER = 0.08


def display_bands(cube: Array, wavelengths: Array | None = None) -> list[int]:
    """Choose three bands, from 0, to show as red, green and blue."""
    present = np.flatnonzero(np.isfinite(cube).any(axis=(0, 1)))
    if wavelengths is not None and wavelengths[present].min() < _BLUE_BELOW:
        return [int(present[np.abs(wavelengths[present] - nm).argmin()]) for nm in _NATURAL]
    if len(present) == 3:
        return present.tolist()
    return [int(present[round(share * (len(present) - 1))]) for share in _FALSE_COLOUR]


def false_colour(
    cube: Array,
    bands: Sequence[int] | None = None,
    *,
    like: Array | None = None,
    gamma: float = 0.7,
) -> Array:
    """Return three bands as an RGB image in [0, 1], with missing pixels grey.

    Each is stretched between percentiles of the cube ``like``, so that several
    pictures can share one stretch.
    """
    chosen = list(display_bands(cube) if bands is None else bands)
    model = (cube if like is None else like)[..., chosen]
    low, high = np.nanpercentile(model, _STRETCH, axis=(0, 1))
    stretched = (cube[..., chosen] - low) / np.where(high > low, high - low, 1)
    return np.nan_to_num(np.clip(stretched, 0, 1) ** gamma, nan=0.5)


def _panel(axes: Axes, image: Array, title: str, shape: Sequence[int], **style: Any) -> AxesImage:
    axes.set_title(title, fontsize=10, parse_math=False)
    return axes.imshow(image, extent=(0, shape[1], shape[0], 0), **style)


def _figure(rows: int, columns: int, shape: Sequence[int]) -> tuple[Figure, Array]:
    height = _PANEL_INCHES * float(np.clip(shape[0] / shape[1], *_ASPECTS))
    size = _PANEL_INCHES * columns + 0.6, height * rows + 0.7  # with room for the labels
    figure = Figure(size, dpi=110, layout=ConstrainedLayoutEngine(wspace=_GUTTER))
    return figure, figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)


def compare(
    reference: Array,
    estimates: Mapping[str, Array],
    bands: Sequence[int] | None = None,
    *,
    zoom: tuple[int, int, int] | None = None,
    errors: Mapping[str, Array] | None = None,
) -> Figure:
    """Show estimates beside the true scene, above their error maps on one scale.

    ``zoom`` is the top, left and side of a square to enlarge in a corner. An error map
    is the root mean square over bands, unless ``errors`` supplies it.
    """
    bands = display_bands(reference) if bands is None else bands
    errors = errors or {
        name: np.sqrt(np.mean((cube - reference) ** 2, axis=2)) for name, cube in estimates.items()
    }
    top = float(np.median([np.percentile(error, _ERROR_TOP) for error in errors.values()]))
    figure, axes = _figure(2, len(estimates) + 1, reference.shape)
    for ax, (name, cube) in zip(
        axes[0], {**estimates, "true scene": reference}.items(), strict=True
    ):
        picture = false_colour(cube, bands, like=reference)
        _panel(ax, picture, name, reference.shape)
        if zoom:
            row, column, side = zoom
            limits = {"xlim": (column, column + side), "ylim": (row + side, row)}
            inset = ax.inset_axes((0.55, 0, 0.45, 0.45), xticks=[], yticks=[], **limits)
            _panel(inset, picture, "", reference.shape, interpolation="nearest")
            inset.spines[:].set_color("white")
            ax.indicate_inset((column, row, side, side), edgecolor="white", alpha=1)
    for ax, error in zip(axes[1], errors.values(), strict=False):
        shown = _panel(ax, error, "", reference.shape, cmap="magma", vmin=0, vmax=top)
        ax.set_xlabel("column")
    for ax in axes[:, 0]:
        ax.set_ylabel("row")
    axes[1, -1].set_axis_off()
    bar = axes[1, -1].inset_axes((0.05, 0.03, 0.07, 0.94))
    figure.colorbar(shown, cax=bar, extend="max", label="RMS error over bands")
    return figure


def quicklook(
    hsi: Array,
    msi: Array,
    fused: Array,
    wavelengths: Array | None = None,
    *,
    error: Array | None = None,
) -> Figure:
    """Show the two inputs, the result and any estimate of its ``error``, each in the same frame."""
    bands = display_bands(fused, wavelengths)
    figure, axes = _figure(1, 3 if error is None else 4, fused.shape)
    figure.set_dpi(200)
    pictures = {
        "HSI": false_colour(hsi, bands, like=fused),
        "MSI": false_colour(msi),
        "fused": false_colour(fused, bands),
    }
    frame = 100, max(100 * fused.shape[1] // len(fused), 1)
    for ax, (name, picture) in zip(axes[0], pictures.items(), strict=False):
        _panel(ax, picture, name, frame)
    if error is not None:
        top = np.nanpercentile(error, _ERROR_TOP)
        shown = _panel(axes[0, 3], error, "estimated error", frame, cmap="magma", vmin=0, vmax=top)
        figure.colorbar(shown, ax=axes[0, 3], extend="max", shrink=0.8, label="RMS over bands")
    for ax in axes[0]:
        ax.set_xlabel("column (% of the height)")
    axes[0, 0].set_ylabel("row (% of the height)")
    return figure


def side_by_side(pictures: Mapping[str, Array]) -> Figure:
    """Show RGB pictures of one size under their names, with no resampling that could blur them."""
    rows, columns, _ = next(iter(pictures.values())).shape
    dpi, title, step = 100, 24, max(columns, 64) + 8  # in pixels
    width, height = step * len(pictures) - 8, rows + title
    figure = Figure(((width + 0.5) / dpi, (height + 0.5) / dpi), dpi=dpi)
    for n, (name, picture) in enumerate(pictures.items()):
        figure.figimage(picture, n * step, 0)
        figure.text(n * step / width, (rows + title / 3) / height, name, parse_math=False)
    return figure
