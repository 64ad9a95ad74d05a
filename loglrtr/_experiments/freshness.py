"""Fingerprints of the code behind a result. Comments, docstrings and annotations do not count."""

import ast
import hashlib
import inspect
from functools import cache
from typing import Any

from loglrtr import (
    _calibrate,
    _fuse,
    _methods,
    _sensors,
    _simulate,
    degradation,
    metrics,
    prox,
    ring,
)
from loglrtr._experiments import trials
from loglrtr._solvers import (
    auto,
    blind,
    coupled,
    cstf,
    ctrf,
    denoise,
    kriging,
    noise,
    pam,
    settings,
    start,
    sylvester,
)

_COMMON = degradation, metrics, _simulate.simulate, _sensors._resample, trials.Trial, _fuse.run
_LINEAR = ring, prox, sylvester, start
_SOLVERS: dict[str, tuple[Any, ...]] = {
    "loglrtr": (*_LINEAR, coupled, pam, settings.RingSettings),
    "fstrd": (*_LINEAR, coupled, pam, settings.RingSettings),
    "ctrf": (*_LINEAR, coupled, ctrf, settings.RingSettings),
    "cstf": (*_LINEAR, cstf, settings.TuckerSettings),
    "auto": (auto, denoise, kriging, noise, settings.AutoSettings),
}


def bare(source: str) -> str:
    """Return source code without what cannot change a result."""
    tree = ast.parse(source)
    node: Any
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            body = node.body[ast.get_docstring(node) is not None :]
            node.body = [n for n in body if not isinstance(n, ast.Import | ast.ImportFrom)]
        if isinstance(node, ast.FunctionDef):
            node.returns = None
        elif isinstance(node, ast.arg):
            node.annotation = None
    return ast.unparse(tree)


@cache
def fingerprint(method: str, preset: str | None, is_blind: bool) -> str:
    """Hash the code and the defaults on which a trial of this kind depends."""
    parts: list[Any] = [*_COMMON, *_SOLVERS.get(method, ())]
    parts += [_calibrate, blind] if is_blind else []
    defaults = _methods._DEFAULTS.get(method), dict(_methods.PRESETS.get(preset or "", {}))
    text = "".join(bare(inspect.getsource(part)) for part in parts) + repr(defaults)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
