"""An image kept as maps times spectra, so that its many bands are written out only once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loglrtr._types import Array
from loglrtr.degradation import Operators

#: Rows that are multiplied out at once.
_STRIP = 32


class _Term(NamedTuple):
    maps: Array
    #: The maps degraded to the HSI's grid.
    downsampled: Array
    spectra: Array


@dataclass(frozen=True, eq=False)
class Factored:
    """The sum of its terms' ``maps @ spectra``, in single precision."""

    operators: Operators
    terms: tuple[_Term, ...] = ()

    def plus(self, maps: Array, spectra: Array) -> "Factored":
        """Return the image plus a spectrum for each map."""
        maps = maps.astype(np.float32, copy=False)
        downsampled = self.operators.astype(np.float32).spatial(maps)
        term = _Term(maps, downsampled, spectra.astype(np.float32))
        return Factored(self.operators, (*self.terms, term))

    def mixed(self, other: "Factored", weight: float) -> "Factored":
        """Return the mixture in which ``other`` has this weight."""
        terms = [
            term._replace(spectra=np.float32(fraction) * term.spectra)
            for image, fraction in ((self, 1 - weight), (other, weight))
            for term in image.terms
            if fraction
        ]
        return Factored(self.operators, tuple(terms))

    def spatial(self) -> Array:
        """Return the image degraded spatially, as the HSI is."""
        maps = np.dstack([term.downsampled for term in self.terms])
        return maps @ np.vstack([term.spectra for term in self.terms])

    def spectral(self) -> Array:
        """Return the image degraded spectrally, as the MSI is."""
        u3 = self.operators.u3.astype(np.float32)
        return np.sum([term.maps @ (term.spectra @ u3.T) for term in self.terms], axis=0)

    def rows(self, which: slice) -> Array:
        """Return some rows of the image."""
        maps = np.dstack([term.maps[which] for term in self.terms])
        return maps @ np.vstack([term.spectra for term in self.terms])

    def dense(self) -> Array:
        """Return the whole image."""
        maps, _, spectra = self.terms[0]
        image = np.empty((*maps.shape[:2], spectra.shape[1]), np.float32)
        for top in range(0, len(image), _STRIP):
            image[top : top + _STRIP] = self.rows(slice(top, top + _STRIP))
        return image
