"""Cut a scene into overlapping tiles, run them, and blend the results.

Only this process touches files: workers get arrays and return arrays, so a cluster
needs no shared disk. Each finished tile is saved, which lets a job resume.
"""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loglrtr import __version__
from loglrtr._errors import warn
from loglrtr._toolbox.files.atomic import delete_drafts, staged, write_json
from loglrtr._toolbox.files.cube import Cube, Source
from loglrtr._toolbox.pipeline.overlap import Overlap, Window
from loglrtr._toolbox.pipeline.progress import progress_bar
from loglrtr._toolbox.pipeline.workers import Pool
from loglrtr._types import Array, Box

_JOB_FORMAT = 1
#: A tile extends this many HSI pixels and MSI pixels, whichever is more, into its neighbours.
#: That covers the PSF, and benchmarks/large.py finds no more error on a seam than elsewhere.
_MARGIN_HSI, _MARGIN_MSI = 4, 16

Notes = dict[str, float]


def _spans(count: int, side: int, margin: int) -> list[slice]:
    """Cut ``count`` HSI pixels into equal parts of at most ``side``, and add the margins."""
    edges = np.linspace(0, count, math.ceil(count / side) + 1).round().astype(int).tolist()
    return [
        slice(max(start - margin, 0), min(stop + margin, count)) for start, stop in pairwise(edges)
    ]


def _weights(spans: list[slice], ratio: int) -> list[Array]:
    """Return each span's weight in each of its MSI pixels. It tapers towards a cut edge."""
    parts = [slice(span.start * ratio, span.stop * ratio) for span in spans]
    total, tapers = np.zeros(parts[-1].stop), []
    for part in parts:
        ramp = np.arange(part.stop - part.start) + 0.5
        rising = ramp if part.start else len(ramp)
        tapers.append(np.minimum(rising, ramp[::-1] if part != parts[-1] else len(ramp)) ** 2)
        total[part] += tapers[-1]
    return [(taper / total[p]).astype(np.float32) for taper, p in zip(tapers, parts, strict=True)]


class _Part(NamedTuple):
    """Along one axis, where a tile meets a window of the output."""

    span: slice
    in_tile: slice
    in_window: slice
    weight: Array


@dataclass
class Tiling:
    """The tiles of a scene, and the folder that holds the finished ones."""

    overlap: Overlap
    side: int
    folder: Path

    def __post_init__(self) -> None:
        ratio = self.overlap.ratio
        margin = max(_MARGIN_HSI, math.ceil(_MARGIN_MSI / ratio))
        side = max(self.side // ratio, 2 * _MARGIN_HSI)
        self.spans = [_spans(count, side, margin) for count in self.overlap.cells]
        self.weights = [_weights(spans, ratio) for spans in self.spans]
        self.boxes: list[Box] = list(product(self.spans[0], self.spans[1]))

    def path(self, box: Box) -> Path:
        return self.folder / f"tile-{box[0].start}-{box[0].stop}-{box[1].start}-{box[1].stop}.npy"

    def resume(self, fingerprint: str) -> list[Box]:
        """Return the tiles still to do. Those of another job are deleted, after a warning."""
        manifest = self.folder / "job.json"
        wanted = {"format": _JOB_FORMAT, "version": __version__, "job": fingerprint}
        try:
            found = dict(json.loads(manifest.read_text("utf-8")))
        except (OSError, ValueError, TypeError):
            found = {}
        if found != wanted:
            if any(self.folder.glob("tile-*.npy")):
                is_same_version = found.get("version") == __version__
                cause = "other inputs or settings" if is_same_version else "another loglrtr version"
                warn(
                    f"The tiles in {self.folder} cannot be resumed, since they are from {cause}. "
                    "Starting again."
                )
            self.clear()
            write_json(manifest, wanted)
        return [box for box in self.boxes if not self._finished(box)]

    def _finished(self, box: Box) -> bool:
        try:
            np.load(self.path(box), mmap_mode="r")
            self.notes(box)
        except (OSError, ValueError, EOFError):
            return False
        return True

    def save(self, box: Box, image: Array, notes: Notes) -> None:
        write_json(self.path(box).with_suffix(".json"), notes)
        with staged(self.path(box)) as (draft,):
            np.save(draft, image)

    def notes(self, box: Box) -> Notes:
        return json.loads(self.path(box).with_suffix(".json").read_text("utf-8"))

    def clear(self) -> None:
        """Delete our own files, and the folder if nothing else is in it."""
        for path in (*self.folder.glob("tile-*"), self.folder / "job.json"):
            path.unlink(missing_ok=True)
        delete_drafts(self.folder)
        if self.folder.is_dir() and not any(self.folder.iterdir()):
            self.folder.rmdir()

    def _parts(self, axis: int, wanted: slice) -> Iterator[_Part]:
        ratio, start = self.overlap.ratio, self.overlap.keep[axis].start
        first, last = start + wanted.start, start + wanted.stop
        for span, weight in zip(self.spans[axis], self.weights[axis], strict=True):
            origin = span.start * ratio
            a, b = max(first, origin), min(last, span.stop * ratio)
            if a < b:
                in_tile = slice(a - origin, b - origin)
                yield _Part(span, in_tile, slice(a - first, b - first), weight[in_tile])

    def mosaic(self, meta: Cube, bands: range) -> Source:
        """Return these bands of the blended tiles, to be read a window at a time."""
        chosen = slice(bands.start, bands.stop)

        def window(rows: slice, columns: slice) -> Array:
            size = rows.stop - rows.start, columns.stop - columns.start, len(bands)
            result = np.zeros(size, np.float32)
            for down, along in product(self._parts(0, rows), self._parts(1, columns)):
                tile = np.load(self.path((down.span, along.span)), mmap_mode="r")
                weight = np.outer(down.weight, along.weight)[..., None]
                part = tile[down.in_tile, along.in_tile, chosen]
                result[down.in_window, along.in_window] += part * weight
            return result

        return Source((*self.overlap.shape[:2], len(bands)), window, meta)


def run_all(
    pool: Pool,
    tiling: Tiling,
    boxes: list[Box],
    task: Callable[[Window], tuple[Array, Notes]],
    progress: bool,
) -> None:
    """Call ``task`` on the window of each of these tiles, and save the results."""

    def save(box: Box, outcome: tuple[Array, Notes]) -> None:
        tiling.save(box, *outcome)
        bar.update()

    with progress_bar("tiles", len(tiling.boxes), progress) as bar:
        bar.update(len(tiling.boxes) - len(boxes))
        pool.run(task, boxes, lambda box: tiling.overlap.read(box).astype(np.float32), save)
