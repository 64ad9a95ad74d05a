"""What each command does and prints."""

import json
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import loglrtr
from loglrtr import _checks
from loglrtr._errors import InputError
from loglrtr._toolbox.files import fill, reading
from loglrtr._toolbox.files.atomic import check_targets, claim, staged
from loglrtr._toolbox.files.cube import Request, Source, existing
from loglrtr._toolbox.files.formats import arrays
from loglrtr._toolbox.pipeline.check import METHODS, check_sources
from loglrtr._toolbox.pipeline.methods import OPTIONS
from loglrtr._toolbox.pipeline.score import score_sources
from loglrtr.degradation import upsample

#: A smaller fraction would be printed as 0%.
_LEAST_PRINTED = 0.005
_CORRECTIONS = {
    "stripes": "{elements:.0f} detector elements of the HSI, {dead:.0f} of them dead",
    "alignment": (
        "rotation {rotation:.2f} degrees, zoom {zoom:.3f}, shift {shift:.2f} and warp {warp:.2f} "
        "MSI pixels"
    ),
    "parallax": "the HSI's pixels lie about {rms:.2f} MSI pixels off, each in its own direction",
    "tone": "the MSI is not linear in light; its curve has a gamma of about {gamma:.2f}",
    "light": "the MSI is multiplied by {least:.2f} to {most:.2f}, to even out its lighting",
    "chroma": "the MSI's colour is sharpened by its brightness, for {gain:.0%} less misfit",
    "band_blur": "the HSI's blur runs from {first:.2f} to {last:.2f} of its pixels over the bands",
    "highlights": "the MSI is clipped in {share:.1%} of its pixels",
    "photon_noise": "the MSI's noise grows {factor:.1f} times from its shadows to its highlights",
    "trust": "the images disagree over {share:.1%} of the scene, which leans on the HSI",
}


def _print_scores(rows: Mapping[str, Mapping[str, float]]) -> None:
    width = max(map(len, rows))
    print(" " * width + "".join(f"{name.upper():>9}" for name in next(iter(rows.values()))))
    for label, scores in rows.items():
        print(label.ljust(width) + "".join(f"{value:9.3f}" for value in scores.values()))


def _for_json(scores: Mapping[str, float]) -> dict[str, float | None]:
    """JSON has no NaN, and no infinity, which is the PSNR of a perfect estimate."""
    return {name: value if math.isfinite(value) else None for name, value in scores.items()}


def _open(path: Path, role: str, max_gb: float, given: dict[str, Any]) -> Source:
    """Open an image, taking the flags that describe it out of ``given``."""
    prefix = f"{role}_" if role else ""
    variable, shape, nodata = (given.pop(prefix + n) for n in ("variable", "shape", "nodata"))
    source = reading.open_source(path, Request.of(variable, shape, max_gb, role))
    return fill.declare(source, nodata, role)


def demo(output: Path) -> None:
    from loglrtr import datasets, plots

    picture = output / "demo.png"
    check_targets([picture], overwrite=True)
    scene = datasets.indian_pines()
    pair = loglrtr.simulate(scene, ratio=4, srf="ikonos")
    print(f"Indian Pines: an HSI of shape {pair.hsi.shape} and an MSI of {pair.msi.shape}\n")
    images = {"cubic upsampling": upsample(pair.hsi, 4)}
    for label, method in ("loglrtr (the ring)", "loglrtr"), ("auto (the default)", "auto"):
        images[label] = loglrtr.fuse(*pair, srf=pair.srf, psf=pair.psf, method=method).image
    _print_scores({name: loglrtr.score(scene.data, image, 4) for name, image in images.items()})
    with staged(picture) as (draft,):
        bands = plots.display_bands(scene.data, scene.wavelengths)
        plots.compare(scene.data, images, bands).savefig(draft)
    print(f"\nSaved {picture}")


def fuse(hsi: Path, msi: Path, output: Path, options: list[tuple[str, Any]], **given: Any) -> None:
    known = sorted(set().union(*OPTIONS.values()))
    unknown = [name for name, _ in options if name not in known]
    if unknown:
        raise InputError(
            f"--set {unknown[0]}: no method has that option. They have: {', '.join(known)}."
        )
    started = time.perf_counter()
    report = loglrtr.fuse_files(hsi, msi, output, **given, **dict(options))
    settings, fit = report.settings, report.fit
    tiles = f", {report.tiles} tiles" if report.tiles > 1 else ""
    if report.resumed:
        tiles += f", {report.resumed} of them from an earlier run"
    shape, seconds = " x ".join(map(str, report.shape)), time.perf_counter() - started
    how = f"{settings['method']}, ratio {report.ratio}{tiles}, {seconds:.1f} s"
    print(f"Wrote {output}: {shape} ({how})")
    if settings["estimated"]:
        print(f"Estimated from the images: {', '.join(settings['estimated'])}")
    if report.aligned and "alignment" not in settings["corrections"]:
        print(
            "First HSI pixel centred on MSI row {:.2f}, column {:.2f}".format(*settings["centre"])
        )
    for name, figures in settings["corrections"].items():
        print(f"Corrected {name}: {_CORRECTIONS[name].format(**figures)}")
    print(f"The result explains the HSI to {fit['hsi']:.1f} dB and the MSI to {fit['msi']:.1f} dB")
    if not math.isnan(fit["agreement"]):
        print(f"The detail of the two inputs correlates by {fit['agreement']:.3f}")
    if fit["fallback"] >= _LEAST_PRINTED:
        print(f"{fit['fallback']:.0%} of the MSI's detail was held back in favour of the HSI")


def check(
    hsi: Path,
    msi: Path,
    methods: list[str] | None,
    quicklook: Path | None,
    overwrite: bool,
    as_json: bool,
    max_gb: float,
    **given: Any,
) -> None:
    nodata = given["hsi_nodata"], given["msi_nodata"]
    sources = _open(hsi, "hsi", max_gb, given), _open(msi, "msi", max_gb, given)
    if quicklook is not None:
        _checks.choice(quicklook.suffix, "The quick look's ending", (".png",))
        check_targets([quicklook], overwrite, [*sources[0].files, *sources[1].files])
    found = check_sources(*sources, nodata, methods or METHODS, **given)
    scores = {name: _for_json(row) for name, row in found.scores.items()}
    print(json.dumps({"scores": scores, "notes": found.notes}) if as_json else found)
    if quicklook is not None:
        with staged(quicklook) as (draft,):
            found.figure().savefig(draft, dpi="figure")


def simulate(reference: Path, output: Path, overwrite: bool, max_gb: float, **given: Any) -> None:
    source = _open(reference, "", max_gb, given)
    given["boundary"] = given["boundary"] or "wrap"
    targets = [output / name for name in ("hsi.npy", "msi.npy", "srf.csv", "psf.csv")]
    tables = existing(given["srf"], given["psf"], given["wavelengths"])
    check_targets(targets, overwrite, [*source.files, *tables])
    with claim(*targets):
        pair = loglrtr.simulate(source.load(), **given)
        with staged(*targets) as drafts:
            arrays.write(drafts[0], Source.of(pair.hsi))
            arrays.write(drafts[1], Source.of(pair.msi))
            np.savetxt(drafts[2], pair.srf, delimiter=",", fmt="%.17g")
            np.savetxt(drafts[3], pair.psf, delimiter=",", fmt="%.17g")
    print(f"Wrote hsi.npy {pair.hsi.shape}, msi.npy {pair.msi.shape}, srf.csv, psf.csv to {output}")
    print(f"The first HSI pixel is centred on MSI pixel {pair.offset:g} (--offset)")


def score(
    reference: Path,
    estimate: Path,
    ratio: float,
    peak: float | None,
    as_json: bool,
    max_gb: float,
    **given: Any,
) -> None:
    truth = _open(reference, "reference", max_gb, given)
    guess = _open(estimate, "estimate", max_gb, given)
    scores = score_sources(truth, guess, ratio, peak)
    if as_json:
        print(json.dumps(_for_json(scores)))
    else:
        _print_scores({"": scores})


def reproduce(compare: Path | None, **given: Any) -> None:
    from loglrtr.experiments._reproduce import run

    run(stored=compare, **given)
