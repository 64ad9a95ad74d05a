"""What we tell a contributor is still so."""

import re
from pathlib import Path

import loglrtr
from loglrtr._toolbox.pipeline.methods import OPTIONS

ROOT = Path(__file__).parents[1]


def read(name):
    return (ROOT / name).read_text("utf-8")


def test_the_paths_of_the_map_exist():
    paths = re.findall(r"`(_\w+/[\w/.]*)`", read("CONTRIBUTING.md"))
    assert paths
    assert [path for path in paths if not (ROOT / "loglrtr" / path).exists()] == []


def test_the_hook_has_the_pinned_ruff():
    (pin,) = re.findall(r"ruff==[\d.]+", read(".pre-commit-config.yaml"))
    assert pin in read("requirements.txt").split()


def test_the_changelog_and_the_citation_have_this_version():
    assert re.findall(r"(?m)^## (.*)", read("CHANGELOG.md"))[0] == loglrtr.__version__
    assert f"version: {loglrtr.__version__}\n" in read("CITATION.cff")


def test_every_method_and_option_is_on_the_page_of_methods():
    named = set(re.findall(r"`(\w+)`", read("book/methods.md")))
    assert set(OPTIONS).union(*OPTIONS.values()) - named == set()
