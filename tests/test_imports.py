"""Imports run one way, and the paper's part stands alone."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import loglrtr

ROOT = Path(loglrtr.__file__).parent
#: Each part of the package may import itself and the lines above it.
LAYERS = [
    ["_types", "_errors"],
    ["_checks", "_pca"],
    ["_axes", "ring", "prox"],
    ["degradation"],
    ["_solver", "metrics"],
    ["initialisation"],
    ["algorithm"],
    ["_toolbox", "_toolbox.files"],
    ["_toolbox.calibration", "datasets", "plots"],
    ["_baselines", "_toolbox.auto"],
    ["_toolbox.pipeline"],
    ["experiments"],
    ["_toolbox.cli"],
    ["__init__", "__main__"],
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
PAPER = "ring", "prox", "degradation", "initialisation", "algorithm", "metrics", "_solver"


def _name(path):
    parts = path.relative_to(ROOT.parent).with_suffix("").parts
    return ".".join(parts[:-1] if parts[-1] == "__init__" else parts)


TREES = {_name(path): ast.parse(path.read_text("utf-8")) for path in sorted(ROOT.rglob("*.py"))}


def part_of(module):
    names = module.split(".")[1:] or ["__init__"]
    return ".".join(names[:2]) if names[0] == "_toolbox" else names[0]


def imports(module):
    """Yield each import as (the module, the name taken from it or None, its local name)."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None, alias.asname or alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            for alias in node.names:
                inner, local = f"{node.module}.{alias.name}", alias.asname or alias.name
                yield (inner, None, local) if inner in TREES else (node.module, alias.name, local)


def ours(module):
    """Return the package's modules that this one imports. The version is anybody's to read."""
    found = imports(module)
    return {target for target, name, _ in found if target in TREES and name != "__version__"}


@pytest.mark.parametrize("part", DEPTH)
def test_imports_point_one_way(part):
    modules = [module for module in TREES if part_of(module) == part]
    assert modules
    allowed = {part, *(other for other in DEPTH if DEPTH[other] < DEPTH[part])}
    if part in ("experiments", "_toolbox.cli"):
        allowed.add("__init__")  # They use the package as its users do.
    wrong = [(m, target) for m in modules for target in ours(m) if part_of(target) not in allowed]
    assert wrong == []


def test_every_part_has_its_place():
    assert {part_of(module) for module in TREES} == set(DEPTH)


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: ours(module) - {module} for module in TREES})
    assert set(order.static_order()) == set(TREES)


def _paper_modules():
    """Return the paper's modules, and all of ours that they need."""
    found = {module for module in TREES if part_of(module) in PAPER}
    while more := set().union(*map(ours, found)) - found:
        found |= more
    return sorted(found)


@pytest.mark.parametrize("module", _paper_modules())
def test_the_paper_needs_only_numpy_and_scipy_and_keeps_quiet(module):
    libraries = {target.split(".")[0] for target, _, _ in imports(module)}
    assert libraries - sys.stdlib_module_names <= {"numpy", "scipy", "loglrtr"}
    names = {node.id for node in ast.walk(TREES[module]) if isinstance(node, ast.Name)}
    assert not names & {"print", "open"}


def test_the_paper_runs_with_no_other_library():
    program = """
import sys

class OnlyNumpyAndScipy:
    def find_spec(self, name, *_):
        if name.split(".")[0] not in {"numpy", "scipy", "loglrtr", *sys.stdlib_module_names}:
            if not name.startswith("_sysconfigdata"):
                raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, OnlyNumpyAndScipy())
from loglrtr import algorithm, degradation, metrics, prox, ring
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT.parent, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def _is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_module_uses_the_private_names_of_another():
    used = []
    for module, tree in TREES.items():
        own = [entry for entry in imports(module) if entry[0] in TREES]
        used += [(module, f"{target}.{name}") for target, name, _ in own if _is_private(name or "")]
        local = {alias for _, _, alias in own}
        used += [
            (module, ast.unparse(node))
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute)
            and _is_private(node.attr)
            and ast.unparse(node.value) in local
        ]
    assert used == []


def test_the_paper_from_scene_to_score_loads_no_reader_and_no_calibration():
    program = """
import sys, loglrtr

scene = loglrtr.datasets.indian_pines()
truth = scene.data[:16, :16]
pair = loglrtr.simulate(truth, 4, "ikonos", wavelengths=scene.wavelengths)
loglrtr.score(truth, next(loglrtr.algorithm.solve(*pair, pair.operators)).image)
print(*{module.__name__ for name, module in sys.modules.items() if name.startswith("loglrtr")})
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT.parent, capture_output=True)
    loaded = done.stdout.decode().split()
    assert "loglrtr.algorithm" in loaded, done.stderr.decode()
    assert not [name for name in loaded if name.endswith(("formats", "tables", "auto", "model"))]
    assert sum(TREES[name].body[-1].end_lineno for name in loaded) < 3500
