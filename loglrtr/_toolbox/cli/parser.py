"""The command line's arguments. Their names are those of the functions in ``commands``."""

import argparse
import ast
import re
from collections.abc import Callable
from pathlib import Path

from loglrtr import __version__
from loglrtr._solver.settings import PRESETS
from loglrtr._toolbox.calibration.described import NAMES
from loglrtr._toolbox.calibration.parameters import CORRECTIONS
from loglrtr._toolbox.files.cube import MAX_GB, as_path
from loglrtr._toolbox.pipeline.methods import OPTIONS


def _option(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, such as rank=4,100,4, not {text!r}")
    name, value = name.strip().lower().replace("-", "_"), value.strip()
    is_constant = value.lower() in ("true", "false", "none")
    try:
        return name, ast.literal_eval(value.capitalize() if is_constant else value)
    except (ValueError, SyntaxError):
        return name, value


def _reading(parser: argparse.ArgumentParser, *roles: str) -> None:
    group = parser.add_argument_group("reading")
    for role in roles:
        prefix, whose = (f"--{role}-", f"the {role}") if role else ("--", "the image")
        group.add_argument(
            f"{prefix}variable", metavar="NAME", help=f"{whose} in a file of several"
        )
        group.add_argument(
            f"{prefix}shape",
            type=int,
            nargs=2,
            metavar=("ROWS", "COLS"),
            help=f"if {whose} is a matrix of bands by pixels, or its bands do not come last",
        )
        group.add_argument(
            f"{prefix}nodata",
            type=float,
            metavar="VALUE",
            help=f"a fill value that {whose} does not declare; nan for none",
        )
    group.add_argument(
        "--max-gb", type=float, default=MAX_GB, help="refuse larger files (default %(default)g)"
    )


def _sensors(parser: argparse.ArgumentParser, srf: str | None, psf: str | None) -> None:
    add = parser.add_argument_group("sensors").add_argument
    add(
        "--srf",
        default=srf,
        metavar="NAME|FILE",
        help=f"the MSI's response: {', '.join(NAMES)}, or a table (default: {srf or 'estimated'})",
    )
    add(
        "--psf",
        default=psf,
        metavar="SPEC|FILE",
        help=f"the HSI's blur: gaussian:TAPS:SIGMA, box:TAPS or a table "
        f"(default: {psf or 'estimated'})",
    )
    add(
        "--offset",
        type=float,
        metavar="N",
        help="the MSI pixel, from 0, on which the first HSI pixel is centred",
    )
    add(
        "--boundary",
        type=str.lower,
        choices=("wrap", "reflect"),
        help="what the blur finds beyond the edge",
    )
    add("--wavelengths", metavar="FILE|FIRST:LAST", help="the HSI's band centres, in nm or um")


def _pair(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("hsi", type=as_path, help="the low-resolution hyperspectral image")
    parser.add_argument("msi", type=as_path, help="the high-resolution multispectral image")


def _skip(add: Callable[..., object]) -> None:
    add(
        "--skip",
        action="extend",
        type=lambda names: names.split(","),
        default=[],
        metavar="NAME",
        help=f"do not try this correction: {', '.join(CORRECTIONS)}, or all; may be repeated",
    )


def _fuse(parser: argparse.ArgumentParser) -> None:
    _pair(parser)
    add = parser.add_argument
    add("-o", "--output", type=as_path, required=True, help=".tif, .hdr, .img, .mat, .npy or .npz")
    add("--overwrite", action="store_true", help="replace an existing output")
    add("--quicklook", type=as_path, metavar="PNG", help="also save a picture")
    add("--error-map", type=as_path, metavar="FILE", help="also save each pixel's estimated error")
    _sensors(parser, None, None)
    add = parser.add_argument_group("corrections").add_argument
    add(
        "--geometry",
        type=str.lower,
        choices=("msi", "hsi"),
        default="msi",
        help="put the ground where this image has it (default msi)",
    )
    _skip(add)
    add = parser.add_argument_group("method").add_argument
    add("--method", type=str.lower, choices=OPTIONS, help="default: auto, or loglrtr with a preset")
    add("--preset", type=str.lower, choices=PRESETS, help="a row of the paper's Table 1")
    add(
        "--set",
        dest="options",
        type=_option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an option of the method, such as iterations=10; may be repeated",
    )
    add("--scale", type=float, help="divide the images by this (default: their maximum)")
    add("--seed", type=int, default=0, help="fixes the result (default 0)")
    _reading(parser, "hsi", "msi")
    add = parser.add_argument_group("large scenes").add_argument
    add(
        "--tile", type=int, metavar="PIXELS", help="side of a tile; 0 for none (default: as needed)"
    )
    add("--workers", type=int, metavar="N", help="tiles at once (default: one a core, up to 4)")
    add("--scheduler", metavar="ADDRESS", help="send the tiles to this Dask scheduler")


def _check(parser: argparse.ArgumentParser) -> None:
    _pair(parser)
    add = parser.add_argument
    add("--quicklook", type=as_path, metavar="PNG", help="save the results side by side")
    add("--overwrite", action="store_true", help="replace an existing picture")
    add("--json", dest="as_json", action="store_true", help="print JSON")
    add(
        "--method",
        dest="methods",
        type=str.lower,
        choices=OPTIONS,
        action="append",
        help="compare this with cubic upsampling; may be repeated (default: glp and auto)",
    )
    add("--withhold", type=int, metavar="N", help="the MSI band, from 0 (default: the middle one)")
    _skip(add)
    _sensors(parser, None, None)
    _reading(parser, "hsi", "msi")


def _simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reference", type=as_path, help="the true scene")
    add("-o", "--output", type=as_path, required=True, metavar="DIR", help="folder for the pair")
    add("--ratio", type=int, default=8, help="MSI pixels across one HSI pixel (default 8)")
    add(
        "--snr",
        type=float,
        nargs=2,
        default=(25, 30),
        metavar=("HSI", "MSI"),
        help="in dB; inf for no noise (default 25 30)",
    )
    add("--seed", type=int, default=0, help="fixes the noise (default 0)")
    add("--overwrite", action="store_true", help="replace existing outputs")
    _sensors(parser, "nikon-d700", "gaussian:7:2")
    _reading(parser, "")


def _score(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reference", type=as_path, help="the true scene")
    add("estimate", type=as_path, help="the fused image")
    add("--ratio", type=float, default=8, help="of the pixel sizes, for ERGAS (default 8)")
    add("--peak", type=float, help="the value of white (default: 1, or the reference's maximum)")
    add("--json", dest="as_json", action="store_true", help="print JSON")
    _reading(parser, "reference", "estimate")


def _demo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=as_path, default=Path("demo"), metavar="DIR", help="default: demo")


def _reproduce(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--quick", action="store_true", help="run everything small, with no download")
    add("--no-download", dest="download", action="store_false", help="use only the data at hand")
    add(
        "--only",
        type=str.lower,
        action="append",
        metavar="NAME",
        help="run this experiment; may be repeated",
    )
    add("-o", "--output", type=as_path, metavar="DIR", help="default: results, or results-quick")
    add("--workers", type=int, metavar="N", help="experiments at once (default: one a core, to 4)")
    add("--compare", type=as_path, metavar="DIR", help="end with a table against DIR's records")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    parser = argparse.ArgumentParser(
        prog="loglrtr", description="Fuse a hyperspectral image with a sharper multispectral one."
    )
    parser.add_argument("--version", action="version", version=f"loglrtr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, describe, text in (
        ("demo", _demo, "degrade Indian Pines, fuse it, and save a picture"),
        ("fuse", _fuse, "fuse two files"),
        ("check", _check, "compare methods on two files, with no true scene"),
        ("simulate", _simulate, "make an HSI and an MSI from a known scene"),
        ("score", _score, "compare an estimate with the true scene"),
        ("reproduce", _reproduce, "run the experiments behind the book's tables and figures"),
    ):
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        # Before Python 3.14, argparse takes a value such as -3.4e38 for an unknown flag.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        describe(command)
    return parser
