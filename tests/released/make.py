"""Record what a release offers and writes, in a new folder named for its version.

Run it with that release on the path: 0.1.0 is commit 22a8ebd, and 0.2.0 is bc84f90.
``test_released.py`` calls :func:`interface` and :func:`behaviour` again with today's version.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import pickle
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage

import loglrtr

try:
    from loglrtr._toolbox.cli import main
except ImportError:  # Where 0.1.0 and 0.2.0 keep the command.
    from loglrtr._cli import main

HERE = Path(__file__).parent / loglrtr.__version__
IS_FIRST = loglrtr.__version__ == "0.1.0"
MODULES = "ring", "prox", "degradation", "metrics", "datasets", "plots"
METHODS = "auto", "loglrtr", "fstrd", "ctrf", "cstf"
if not IS_FIRST:
    MODULES, METHODS = (*MODULES, "algorithm"), (*METHODS, "glp")
FORMATS = "cube.hdr", "named.img", "cube.tif", "cube.mat", "cube.npy", "cube.npz"
SENSORS = {"srf": "nikon-d700", "psf": "gaussian:7:2"}


def cube():
    data = np.arange(60, dtype=np.float32).reshape(3, 4, 5) / 8
    data[1, 2] = np.nan
    return loglrtr.Cube(
        data,
        wavelengths=np.array([400.0, 450.5, 500, 900, 2100]),
        bad_bands=np.arange(5) == 3,
        transform=(10, 0, 5e5, 0, -10, 4e6),
        crs="EPSG:32633",
        nodata=-9999,
        units="W/m2",
    )


def scene(rows=32, columns=32, bands=31):
    rng = np.random.default_rng(0)
    shares = ndimage.gaussian_filter(rng.random((rows, columns, 4)), (2, 2, 0)) ** 4
    values = shares @ ndimage.gaussian_filter1d(rng.random((4, bands)), 2)
    return values / values.max()


def _arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in parameters
        if not p.name.startswith("_")
    ]


def _public():
    """Yield each public name with its object, the members of classes included."""
    found = {name: getattr(loglrtr, name) for name in loglrtr.__all__}
    for short in MODULES:
        module = importlib.import_module(f"loglrtr.{short}")
        for name, value in vars(module).items():
            # What a module merely imports is not its own.
            is_own = getattr(value, "__module__", None) == module.__name__
            is_public = not name.startswith("_") and (is_own or name in ("EPS", "NAMES"))
            if name in module.__all__ if hasattr(module, "__all__") else is_public:
                found[f"{short}.{name}"] = value
    for name, value in found.items():
        yield name, value
        if inspect.isclass(value):
            members = dict(vars(value))
            if dataclasses.is_dataclass(value):
                members |= dict.fromkeys(field.name for field in dataclasses.fields(value))
            yield from ((f"{name}.{k}", v) for k, v in members.items() if not k.startswith("_"))


def _flags():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with suppress(SystemExit):
            main([])
    parser = parse.call_args.args[0]
    (commands,) = (a.choices for a in parser._actions if isinstance(a.choices, dict))
    return {
        command: {
            flag: {
                "nargs": action.nargs,
                "default": str(action.default),
                "required": action.required,
                "choices": action.choices and list(action.choices),
            }
            for n, action in enumerate(each._actions)
            for flag in action.option_strings or [f"argument {n}"]
        }
        for command, each in {"": parser, **commands}.items()
    }


def interface():
    """Return the public names, with the arguments of those that take any, and the flags."""
    names = {}
    for name, value in _public():
        is_plain_class = inspect.isclass(value) and not issubclass(value, Exception)
        names[name] = _arguments(value) if inspect.isfunction(value) or is_plain_class else None
    return {"names": names, "flags": _flags()}


def _plain(value):
    return json.loads(json.dumps(value, default=lambda v: v.tolist() if np.ndim(v) else str(v)))


def behaviour():
    """Return the keys of results, the named settings, and numbers that are fixed by definition."""
    truth = scene()
    pair = loglrtr.simulate(truth, 4)
    results = {name: loglrtr.fuse(*pair, **SENSORS, method=name) for name in METHODS}
    literal = loglrtr.LITERAL | {"iterations": 2, "rank": (2, 8, 2)}
    ring = loglrtr.fuse(*pair, operators=pair.operators, preset="flowers", **literal)
    cubic = loglrtr.degradation.upsample(pair.hsi, 4)
    keys = {f"{name} settings": list(result.settings) for name, result in results.items()}
    keys |= {f"{name} fit": list(result.fit) for name, result in results.items()}
    keys["score_bands"] = list(loglrtr.metrics.score_bands(truth, cubic))
    keys["datasets.NAMES"] = list(loglrtr.datasets.NAMES)
    scores = {"cubic": cubic, "literal": ring.image}
    return _plain(
        {
            "keys": keys,
            "PRESETS": {name: dict(row) for name, row in loglrtr.PRESETS.items()},
            "LITERAL": dict(loglrtr.LITERAL),
            "scores": {name: loglrtr.score(truth, image, 4) for name, image in scores.items()},
        }
    )


def _leave_tiles(folder):
    """Interrupt a job of two tiles after the first."""
    tiling = importlib.import_module(
        "loglrtr._tiles" if IS_FIRST else "loglrtr._pipeline.tiles"
    ).Tiling
    pair = loglrtr.simulate(scene(16, 64, 6), 4, srf=np.kron(np.eye(3), [0.5, 0.5]))
    loglrtr.write(folder / "hsi.npy", pair.hsi.astype(np.float32))
    loglrtr.write(folder / "msi.npy", pair.msi.astype(np.float32))
    save = tiling.save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with mock.patch.object(tiling, "save", save_and_stop), suppress(KeyboardInterrupt):
        loglrtr.fuse_files(*(folder / f"{n}.npy" for n in ("hsi", "msi", "out")), tile=32)


def contents(value):
    """Return all that an object holds, as built-in types and arrays."""
    if dataclasses.is_dataclass(value):
        return {f.name: contents(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Exception):
        return {"args": value.args}
    if hasattr(value, "_asdict"):
        return contents(value._asdict())
    if isinstance(value, dict):
        return {key: contents(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return dict(enumerate(map(contents, value)))
    return value.__name__ if callable(value) else value


def _objects():
    """Return an object of each public class, and their contents as this version sees them."""
    pair = loglrtr.simulate(scene(16, 16, 6), 4, srf=np.kron(np.eye(3), [0.5, 0.5]))
    found = {name: loglrtr.fuse(*pair, method=name) for name in ("auto", "loglrtr", "cstf")}
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.npy") for name in ("hsi", "msi", "out")]
        np.save(paths[0], pair.hsi)
        np.save(paths[1], pair.msi)
        found["Report"] = loglrtr.fuse_files(*paths)
        loglrtr.write(Path(folder, "cube.tif"), cube())
        found["read Cube"] = loglrtr.read(Path(folder, "cube.tif"))
    found |= {"Cube": cube(), "Pair": pair, "Operators": pair.operators}
    found["Step"] = found["loglrtr"].history[0]
    found["InputError"] = loglrtr.InputError("a cause")
    found["DataUnavailableError"] = loglrtr.DataUnavailableError("a scene")
    names = "fuse", "fuse_files", "read", "write", "score", "simulate"
    found["functions"] = [getattr(loglrtr, name) for name in names]
    if not IS_FIRST:
        found["Settings"] = loglrtr.algorithm.Settings(iterations=2, rank=(2, 4, 2))
        found["default Settings"] = loglrtr.algorithm.Settings()
        *_, found["Iterate"] = loglrtr.algorithm.solve(*pair, pair.operators, found["Settings"])
    return found, contents(found)


if __name__ == "__main__":
    from loglrtr._experiments.lab import Lab

    for name in "files", "job":
        (HERE / name).mkdir(parents=True)
    (HERE / "objects.pickle").write_bytes(pickle.dumps(_objects()))
    for name in FORMATS:
        loglrtr.write(HERE / "files" / name, cube())
    np.save(HERE / "files" / "scene.npy", scene(16, 16).astype(np.float32))
    main(["simulate", str(HERE / "files" / "scene.npy"), "-o", str(HERE / "pair"), "--ratio", "4"])
    _leave_tiles(HERE / "job")
    lab = Lab("example", True, HERE / "results", False)
    lab.add(lab.trial("indian_pines_visible", "cubic"), label="a floor")
    lab.table("example", [{"Method": "cubic"}])
    lab.finish()
    entries = interface() | behaviour()
    lines = (
        f' "{part}": {{\n'
        + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in items.items())
        + "\n }"
        for part, items in entries.items()
    )
    (HERE / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
