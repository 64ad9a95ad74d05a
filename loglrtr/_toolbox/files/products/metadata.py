"""Side metadata in XML or in ODL, the ``KEY = VALUE`` text of Landsat and HDF-EOS."""

import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from loglrtr._errors import InputError
from loglrtr._types import Array


def _odl_tree(text: str) -> ElementTree.Element:
    groups = [ElementTree.Element("")]
    for key, value in re.findall(r'(?m)^[ \t]*(\w+)[ \t]*=[ \t]*"?(.*?)"?[ \t]*$', text):
        if key in ("GROUP", "OBJECT"):
            groups.append(ElementTree.SubElement(groups[-1], value))
        elif key in ("END_GROUP", "END_OBJECT") and len(groups) > 1:
            groups.pop()
        else:
            ElementTree.SubElement(groups[-1], key).text = value
    if len(groups) > 1:
        raise ElementTree.ParseError(f"{groups[-1].tag} has no end")
    return groups[0]


class Metadata(NamedTuple):
    """An element of a metadata file. Names are patterns, sought at any depth and in any case."""

    path: Path
    element: ElementTree.Element

    @classmethod
    def parse(cls, path: Path, text: str) -> "Metadata":
        if "<!DOCTYPE" in text:  # The only place where an entity can be declared.
            raise InputError(f"{path} has a DOCTYPE, whose entities are never expanded. Remove it.")
        try:
            is_xml = text.lstrip().startswith("<")
            return cls(path, ElementTree.fromstring(text.lstrip()) if is_xml else _odl_tree(text))
        except ElementTree.ParseError as error:
            raise InputError(f"{path} is truncated or damaged ({error}). Get it again.") from None

    def all(self, name: str) -> list["Metadata"]:
        pattern = re.compile(rf"(\{{.*\}})?({name})", re.I)
        return [Metadata(self.path, e) for e in self.element.iter() if pattern.fullmatch(e.tag)]

    def one(self, name: str) -> "Metadata":
        if not (found := self.all(name)):
            raise InputError(f"{self.path} lacks {name}. Get the product again.")
        return found[0]

    def text(self, name: str = ".*") -> str:
        return (self.one(name).element.text or "").strip()

    def numbers(self, name: str = ".*") -> Array:
        """Return the numbers in the first element of this name; by default, in this one."""
        text = self.text(name)
        try:
            return np.array(re.split(r"[\s,]+", text.strip("()")), dtype=float)
        except ValueError:
            raise InputError(f"{self.path}: {name} is {text[:40]!r}, not a number.") from None

    def number(self, name: str = ".*") -> float:
        return float(self.numbers(name)[0])
