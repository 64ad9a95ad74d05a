"""Simulated pairs that break one assumption of the paper's sensor model, as real sensors do."""

import io
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image
from scipy import ndimage

from loglrtr._types import Array

#: A turned HSI misses the corners, so this share of each side is left out of the scores.
BORDER = 1 / 12


@dataclass(frozen=True)
class Fault:
    """What the sensors do. Lengths are in MSI pixels, unless they say otherwise."""

    ratio: float = 4.0
    degrees: float = 0.0
    zoom: float = 1.0
    #: The amplitude of a smooth warp.
    warp: float = 0.0
    #: The RMS of a displacement that changes from pixel to pixel, as tall trees cause.
    parallax: float = 0.0
    #: The relative RMS of a smooth change of the spectra between the two images' dates.
    change: float = 0.0
    #: The standard deviation of the first and the last band's blur, in HSI pixels.
    blur: tuple[float, float] = (0.45, 0.45)
    #: The share of the HSI's detector elements with a wrong offset. A tenth as many are dead.
    stripes: float = 0.0
    #: The share of the light that the MSI loses in its corners.
    vignette: float = 0.0
    #: The radius of a cloud on the MSI, as a share of the side.
    cloud: float = 0.0
    #: The share of the MSI's values that saturate.
    clipped: float = 0.0
    photon_noise: bool = False
    #: The MSI is stored in 8 bits, as the light to the power of one over this.
    gamma: float | None = None
    jpeg_quality: int | None = None


FAULTS = {
    "none": Fault(),
    "turned by 1°": Fault(degrees=1),
    "turned by 8°, zoomed by 6 %": Fault(degrees=-8, zoom=1.06),
    "warped by 2.5 pixels": Fault(warp=2.5),
    "parallax of 1 pixel": Fault(parallax=1),
    "parallax, and a change of 5 %": Fault(parallax=1, change=0.05),
    "ratio 4.4": Fault(ratio=4.4),
    "blur that grows with wavelength": Fault(blur=(0.35, 0.65)),
    "stripes and dead elements": Fault(stripes=0.04),
    "tone curve": Fault(gamma=2.2),
    "tone curve and JPEG": Fault(gamma=2.2, jpeg_quality=90),
    "uneven light": Fault(vignette=0.3),
    "clipped highlights": Fault(clipped=0.02),
    "photon noise": Fault(photon_noise=True),
    "cloud": Fault(cloud=0.1),
}
EVERYTHING = "turn, warp, stripes, tone and light together"
FAULTS[EVERYTHING] = replace(FAULTS["tone curve"], degrees=3, warp=1.5, stripes=0.02, vignette=0.2)


def degrade(
    truth: Array, srf: Array, fault: Fault, snr: tuple[float, float], seed: int
) -> tuple[Array, Array]:
    """Return an HSI and an MSI. The true scene has the MSI's geometry and the HSI's date."""
    rng = np.random.default_rng(seed)
    hsi = _noisy(_sampled(truth, fault, rng), snr[0], fault, rng)
    if fault.stripes:
        draws = rng.random(hsi.shape[1:])  # one for each column and band
        hsi += np.where(draws < fault.stripes, rng.normal(0, hsi.mean() / 5, draws.shape), 0)
        hsi[:, draws < fault.stripes / 10] = 0
    if fault.change:
        truth = truth * np.exp(fault.change * _smooth_field(truth.shape, fault.ratio, rng))
    msi = _noisy(_lit(truth @ srf.T, fault), snr[1], fault, rng)
    return hsi, _stored(msi, fault)


def _smooth_field(shape: tuple[int, ...], ratio: float, rng: np.random.Generator) -> Array:
    """Return a field of RMS 1 that varies over a few HSI pixels, and slowly with wavelength."""
    sigmas = 2 * ratio, 2 * ratio, shape[2] / 6
    field = ndimage.gaussian_filter(rng.standard_normal(shape), sigmas)
    return field / field.std()


def _sampled(truth: Array, fault: Fault, rng: np.random.Generator) -> Array:
    """Blur each band, and read it at the centres of the HSI's pixels."""
    sides = np.array(truth.shape[:2])[:, None, None]
    counts = np.round(sides / fault.ratio)
    down, along = ((np.indices(counts.ravel().astype(int)) + 0.5) / counts - 0.5) * sides
    turned = (down + 1j * along) * fault.zoom * np.exp(1j * np.radians(fault.degrees))
    waves = np.array([np.cos(7 * along / sides[1]), np.sin(5 * down / sides[0] + 0.5)])
    places = np.array([turned.real, turned.imag]) + fault.warp * waves + (sides - 1) / 2
    if fault.parallax:
        jitter = ndimage.gaussian_filter(rng.standard_normal(places.shape), 1, axes=(1, 2))
        places += fault.parallax * jitter / jitter.std()
    widths = np.linspace(*fault.blur, truth.shape[2]) * fault.ratio
    bands = (ndimage.gaussian_filter(truth[..., n], width) for n, width in enumerate(widths))
    return np.dstack([ndimage.map_coordinates(band, places, mode="reflect") for band in bands])


def _lit(msi: Array, fault: Fault) -> Array:
    rows, columns, _ = msi.shape
    down, along = np.mgrid[-0.5 : 0.5 : rows * 1j, -0.5 : 0.5 : columns * 1j][..., None]
    msi = msi * (1 - 2 * fault.vignette * (down**2 + along**2))
    if fault.cloud:
        distance = np.hypot(down - 0.15, along + 0.1) / fault.cloud
        cover = np.clip(2 - 1.5 * distance, 0, 1)
        msi = msi + cover * (0.7 * msi.max() - msi)
    return msi


def _noisy(image: Array, snr: float, fault: Fault, rng: np.random.Generator) -> Array:
    sigma = np.sqrt(np.mean(image**2)) * 10 ** (-snr / 20)
    if fault.photon_noise:
        sigma = sigma * np.sqrt(np.maximum(image, 0) / image.mean())
    return image + sigma * rng.standard_normal(image.shape)


def _stored(msi: Array, fault: Fault) -> Array:
    msi = np.minimum(msi, np.quantile(msi, 1 - fault.clipped))
    if fault.gamma is None:
        return msi
    picture = np.round(255 * (np.maximum(msi, 0) / msi.max()) ** (1 / fault.gamma))
    if fault.jpeg_quality is None:
        return picture
    file = io.BytesIO()
    Image.fromarray(picture.astype(np.uint8)).save(file, "JPEG", quality=fault.jpeg_quality)
    return np.asarray(Image.open(file), float)
