"""The package's warnings can be filtered, and point at the caller's line."""

import numpy as np
import pytest

import loglrtr
from loglrtr._errors import warn_deprecated


def test_a_warning_from_deep_inside_has_our_class_and_the_callers_file():
    hsi, msi = loglrtr.simulate(np.random.default_rng(0).random((16, 16, 31)), ratio=4)
    known = {"srf": "nikon-d700", "psf": "gaussian:7:2", "skip": "all"}
    with pytest.warns(loglrtr.LoglrtrWarning, match="rank is too large") as caught:
        loglrtr.fuse(hsi, msi, **known, preset="flowers", iterations=1)
    assert {note.filename for note in caught} == {__file__}
    assert issubclass(loglrtr.LoglrtrWarning, UserWarning)


def test_a_deprecation_names_the_successor_and_the_version():
    with pytest.warns(loglrtr.LoglrtrWarning, match=r"old\(\) .* 0\.3\.0.* use new\(\)"):
        warn_deprecated("old()", "new()", "0.3.0")
