"""How nbval compares a chapter with its stored outputs."""

import os
import re
from decimal import Decimal
from functools import partial

import pytest

NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
TIME = re.compile(r"\d[\d.]*\s?(?:ms|s|seconds?)\b")
ROUNDING_ERROR = Decimal("1e-9")
TEXTS = "text/plain", "text/markdown"
WIDGET = "application/vnd.jupyter.widget-view+json"


def same_number(new: str, stored: str) -> bool:
    """Whole numbers must be equal. Others may differ by one in the last place."""
    a, b = Decimal(new), Decimal(stored)
    if max(abs(a), abs(b)) < ROUNDING_ERROR:
        return True
    place = min(a.as_tuple().exponent, b.as_tuple().exponent)
    return abs(a - b) <= (Decimal(10) ** place if place else 0)


def same_text(new: str, stored: str) -> bool:
    """Return whether two outputs agree, but for rounding and for times."""
    a, b = (NUMBER.split(TIME.sub("TIME", text)) for text in (new, stored))
    return a[::2] == b[::2] and all(map(same_number, a[1::2], b[1::2]))


def _texts(outputs: list) -> list[tuple[dict, str]]:
    """Return where the texts are: the streams first, which nbval merges."""
    streams = [(o, "text") for o in outputs if "text" in o]
    shown = [o["data"] for o in outputs if "data" in o]
    return streams + [(d, kind) for d in shown for kind in TEXTS if kind in d]


def _compare(cell: pytest.Item, new: list, stored: list) -> bool:
    new = [o for o in new if WIDGET not in o.get("data", {})]  # Progress bars.
    for (a, kind), (b, other) in zip(_texts(new), _texts(stored), strict=False):
        if same_text(a[kind], b[other]):
            a[kind] = b[other]
    return type(cell).compare_outputs(cell, new, stored)


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if hasattr(item, "compare_outputs"):
            os.environ["LOGLRTR_MEDIUM"] = "stored"  # The kernels inherit it.
            item.compare_outputs = partial(_compare, item)
