"""A search for each scene's parameters against its ground truth, as the paper's was.

This is for comparing methods on equal terms. No setting of ``fuse`` is chosen this way.
"""

from typing import Any

from loglrtr._solver.settings import PRESETS
from loglrtr.experiments.lab import Lab
from loglrtr.experiments.trials import SIMPLE, Trial

__all__ = ["best_options", "coordinate_search", "is_searched", "search", "tuned"]

#: Each parameter's values in order, and the index at which the search begins. A value of None
#: leaves the parameter to the preset or the default.
Grids = dict[str, tuple[list[Any], int]]
#: Every trial of a search with its PSNR, by the trial's key.
Tried = dict[str, tuple[Trial, float]]


def _grids(method: str, side: int) -> Grids:
    alpha = [1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2]
    lam = [0.03, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0]
    if method == "cstf":
        return {
            "sparsity": ([1e-4, 3e-4, 6e-4, 1e-3, 1.6e-3, 2.5e-3, 4e-3, 8e-3], 4),
            "rank": ([[side, side, atoms] for atoms in (4, 9, 15, 22)], 2),
        }
    if method == "ctrf":
        shares = (2, 0.2), (3, 0.3), (4, 0.4), (5, 0.5), (5, 0.6)
        return {
            "rank": ([[outer, round(share * side), outer] for outer, share in shares], 3),
            "eta": ([0.03, 0.1, 0.3, 1.0, 3.0, 10.0], 3),
            "nuclear": ([0.0, 0.1, 1.0], 0),
        }
    if method == "cnmf":
        return {
            "endmembers": ([5, 10, 20, 30], 2),
            "sum_to_one": ([0.0, 0.05, 0.15, 0.5, 1.5], 2),
        }
    if method == "hysure":
        return {"alpha": (alpha, 4), "lam": (lam, 4), "subspace": ([4, 6, 10, 15], 2)}
    if method == "fstrd":
        return {"alpha": (alpha, 3), "lam": (lam, 4), "start": ([None, "pca"], 0)}
    return {"alpha": (alpha, 4), "lam": (lam, 3), "beta": ([0.03, 0.1, 0.3, 1.0, 3.0, 10.0], 3)}


def coordinate_search(lab: Lab, scene: str, method: str, grids: Grids, **fixed: Any) -> Tried:
    """Move one parameter after another along its grid while the PSNR rises."""
    tried: Tried = {}

    def score(place: dict[str, int]) -> float:
        values = {name: grids[name][0][index] for name, index in place.items()}
        given = {name: value for name, value in values.items() if value is not None}
        trial = lab.trial(scene, method, **given, **fixed)
        record = lab.run(trial)
        tried[trial.key] = trial, record["scores"]["psnr"] if record else float("nan")
        return tried[trial.key][1]

    place = {name: first for name, (_, first) in grids.items()}
    best = score(place)
    for name, (values, first) in grids.items():
        for step in (1, -1):
            while 0 <= place[name] + step < len(values):
                further = place | {name: place[name] + step}
                if not (found := score(further)) > best:
                    break
                place, best = further, found
            if place[name] != first:
                break
    return tried


def search(lab: Lab, scene: str, method: str) -> Tried:
    """Search the grids of a method's own parameters."""
    cube, _ = lab.scene(scene)
    sides = {"pavia": 256, "jasper_ridge": 100}
    side = sides.get(scene, 512) if cube is None else len(cube.data)
    return coordinate_search(lab, scene, method, _grids(method, side))


def best_options(tried: Tried) -> dict[str, Any]:
    """Return the options of the trial with the highest PSNR."""
    trial, _ = max(tried.values(), key=lambda item: item[1])
    return dict(trial.options)


def is_searched(scene: str, method: str) -> bool:
    """LogLRTR keeps the paper's own search, Table 1, on the paper's scenes."""
    return method not in ("auto", *SIMPLE) and not (method == "loglrtr" and scene in PRESETS)


def tuned(lab: Lab, scene: str, method: str) -> dict[str, Any]:
    """Return the options with which a method enters the tables."""
    if not is_searched(scene, method):
        return {}
    return best_options(search(lab, scene, method))
