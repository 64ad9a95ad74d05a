"""One trial: a scene, the sensors that degrade it, and a method."""

import hashlib
import json
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any, cast

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import null_space

import loglrtr
from loglrtr import datasets, metrics
from loglrtr._toolbox.files import data_folder
from loglrtr._toolbox.files.cube import Cube
from loglrtr._toolbox.pipeline import quality
from loglrtr._toolbox.pipeline.result import Callback, Result
from loglrtr._types import Array
from loglrtr.degradation import Operators, upsample
from loglrtr.experiments import faults, sites
from loglrtr.initialisation import regress

__all__ = ["Trial", "scene_file"]

#: Baselines that are no method of ``fuse``.
SIMPLE = "cubic", "regression"
QUICK_SIDE = 48
#: Scenes whose second image is a real one.
PARIS = "paris", "paris_pan"
_FILES = {
    "samson": ("Samson.mat", None),
    "salinas_a": ("SalinasA_corrected.mat", None),
    "paris": ("paris_data_hs_ms.mat", "HSim"),
    "paris_pan": ("paris_data_hs_pan.mat", "HSim"),
}


def scene_file(name: str, variable: str | None) -> Array:
    path = data_folder.find(f"scenes/{name}")
    if path is None:
        raise data_folder.unavailable("it as data/README.md describes", f"scenes/{name}")
    data = loglrtr.read(path, variable=variable).data.astype(float)
    return data / data.max()


@lru_cache(2)
def load_scene(name: str, download: bool) -> tuple[Cube, str]:
    """Return a scene and the hash of its values."""
    if name in sites.SITES:  # The first plot stands for the site.
        return Cube(sites.images(*sites.files(name)[0])[0]), sites.digest(name)
    if name in _FILES:
        cube = Cube(scene_file(*_FILES[name]))
    elif name == "indian_pines_visible":
        data = datasets.indian_pines().data[..., :31]
        cube = Cube(data / data.max())
    elif name == "jasper_ridge_224":  # The bad bands are filled in from their neighbours.
        good = datasets.jasper_ridge()
        lines = make_interp_spline(good.wavelengths, good.data, k=1, axis=2)
        first, last = np.asarray(good.wavelengths)[[0, -1]]
        cube = Cube(lines(np.linspace(first, last, 224)))
    else:
        cube = datasets.load(name, download=download)
    return cube, hashlib.sha256(cube.data.astype(np.float32).tobytes()).hexdigest()


@dataclass(frozen=True)
class Trial:
    """Everything that decides a result, apart from the code and the data."""

    scene: str
    method: str
    preset: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    #: Fixes both the noise and, unless ``options`` has a seed too, the solver's initialisation.
    seed: int = 0
    #: Use the central square of this side.
    side: int | None = None
    #: By default 8 for a scene of 31 bands, else 4. A real site is reduced by this, and by
    #: default fused at full size.
    ratio: int | None = None
    #: A number splits the spectrum into that many MSI bands. By default the Nikon D700
    #: for a scene of 31 bands, else IKONOS.
    colours: int | None = None
    snr: tuple[float | None, float | None] = (25, 30)
    offset: float | None = None
    boundary: str = "wrap"
    #: Withhold the sensors from the method.
    blind: bool = False
    #: Also score every iteration, for plots of convergence.
    trace: bool = False
    #: Multiply both images by this, and divide the result by it.
    units: float = 1.0
    #: A name from ``faults.FAULTS``, in place of the paper's sensors.
    fault: str | None = None

    def plain(self) -> dict[str, Any]:
        """Return the trial as JSON would give it back."""
        values = asdict(self)
        if self.fault is None:  # Records of format 1 have no such field, and keep their names.
            del values["fault"]
        return json.loads(json.dumps(values))

    @property
    def key(self) -> str:
        digest = hashlib.sha256(json.dumps(self.plain(), sort_keys=True).encode()).hexdigest()
        return f"{self.scene}-{self.method}-{digest[:10]}"

    def degrade(self, scene: Cube) -> tuple[Array, loglrtr.Pair]:
        """Return the true scene, cut to size, and its two images."""
        bands = scene.data.shape[2]
        ratio = self.ratio or (8 if bands == 31 else 4)
        box = []
        for size in scene.data.shape[:2]:
            side = min(self.side or size, size) // ratio * ratio
            box.append(slice((size - side) // 2, (size + side) // 2))
        truth = scene.data[tuple(box)]
        srf: Any = "nikon-d700" if bands == 31 else "ikonos"
        if self.colours:
            srf = np.eye(self.colours)[np.arange(bands) * self.colours // bands].T
            srf /= srf.sum(axis=1, keepdims=True)
        sensors: dict[str, Any] = {"offset": self.offset, "boundary": self.boundary}
        reference = Cube(truth, scene.wavelengths)
        return truth, loglrtr.simulate(
            reference, ratio, srf, snr=self.snr, seed=self.seed, **sensors
        )

    def run(self, scene: Cube) -> tuple[Array, Array, dict[str, Any]]:
        """Return the true scene, the last iterate, and the measurements."""
        if self.scene in sites.SITES:
            return scene.data, scene.data, self._run_site()
        truth, pair = self.degrade(scene)
        hsi, msi = self._inputs(scene, truth, pair)
        trace = _Trace(truth, pair) if self.trace else None
        found: dict[str, Any] = {}
        with _timed(found):
            image, result = self.fuse(hsi, msi, pair.operators, trace)
        if result is not None:
            found["fit"], found["iterations"] = result.fit, len(result.history)
            found["settings"] = {k: v for k, v in result.settings.items() if np.size(v) <= 5}
        if trace is not None:
            found["history"] = trace.history
        if self.scene != "paris_pan":
            error = None if result is None or result.error is None else result.error / self.units
            found |= self._scores(truth, image, error, pair.ratio)
        return truth, image, found

    def _inputs(self, scene: Cube, truth: Array, pair: loglrtr.Pair) -> tuple[Array, Array]:
        if self.fault is not None:
            fault, snr = faults.FAULTS[self.fault], cast(tuple[float, float], self.snr)
            return faults.degrade(truth, pair.operators.u3, fault, snr, self.seed)
        if self.scene == "paris":
            return pair.hsi, scene_file(_FILES["paris"][0], "MSim")
        if self.scene == "paris_pan":  # Both images are real, and there is no truth.
            return scene.data, scene_file(_FILES["paris_pan"][0], "PCim")
        return pair.hsi, pair.msi

    def fuse(
        self,
        hsi: Array,
        msi: Array,
        operators: Operators | None = None,
        callback: Callback | None = None,
    ) -> tuple[Array, Result | None]:
        """Return the fused image and, unless the method is a simple baseline, its result."""
        if self.method == "cubic" and (self.fault is not None or operators is None):
            return quality.cubic(hsi, msi.shape), None
        if self.method == "cubic":
            return upsample(hsi, len(msi) // len(hsi), self.offset), None
        if self.method == "regression" and operators is not None:
            return regress(hsi, msi, operators), None
        result = loglrtr.fuse(
            hsi * self.units,
            msi * self.units,
            operators=None if self.blind else operators,
            method=self.method,
            preset=self.preset,
            callback=callback,
            progress=False,
            **{"seed": self.seed, **self.options},
        )
        return result.image / self.units, result

    def _scores(
        self, truth: Array, image: Array, error: Array | None, ratio: float
    ) -> dict[str, Any]:
        edge = 0 if self.fault is None else round(faults.BORDER * len(truth))
        inner = np.s_[edge : len(truth) - edge, edge : truth.shape[1] - edge]
        truth, image = truth[inner], image[inner]
        bands = metrics.score_bands(truth, image, ratio)
        found: dict[str, Any] = {
            "scores": metrics.summarise(bands, metrics.spectral_angles(truth, image))
        }
        if error is not None:
            found["error"] = sites.error_scores(sites.error_blocks(error[inner], truth, image))
        if self.method not in SIMPLE and self.side in (None, QUICK_SIDE) and self.fault is None:
            found["bands"] = {name: bands[name].round(4) for name in ("psnr", "uiqi")}
        return found

    def _run_site(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        with _timed(found):
            if self.ratio is None:
                found |= sites.score_full_size(self.scene, self.method)
            else:
                found |= sites.score_reduced(self.scene, self.ratio, self.fuse)
        return found


class _Trace:
    """A callback that measures every iterate. The solver sees none of this."""

    def __init__(self, truth: Array, pair: loglrtr.Pair) -> None:
        self.truth, self.pair = truth, pair
        #: An orthonormal basis of the spectra that the MSI records as zero.
        self._unseen_spectra = null_space(pair.operators.u3)
        self.history: dict[str, list[float]] = defaultdict(list)
        self._resumed = time.process_time()

    def __call__(self, result: Result) -> None:
        seconds = time.process_time() - self._resumed
        residual = self.pair.operators.spectral(result.image) - self.pair.msi
        unseen = (result.image - self.truth) @ self._unseen_spectra
        found = {
            "objective": result.history[-1].objective,
            "change": result.history[-1].change,
            "psnr": metrics.psnr(self.truth, result.image),
            "cpu_seconds": seconds,  # The first includes the initialisation.
            "msi_snr": 10 * np.log10(np.sum(self.pair.msi**2) / np.sum(residual**2)),
            "unseen_error": np.sqrt(np.sum(unseen**2) / self.truth.size),
        }
        if result.cores is not None:
            found["spectral_norm"] = np.linalg.norm(result.cores[2])
        for name, value in found.items():
            self.history[name].append(value)
        self._resumed = time.process_time()


@contextmanager
def _timed(found: dict[str, Any]) -> Iterator[None]:
    started, cpu_started = time.perf_counter(), time.process_time()
    yield
    found["seconds"] = time.perf_counter() - started
    found["cpu_seconds"] = time.process_time() - cpu_started
