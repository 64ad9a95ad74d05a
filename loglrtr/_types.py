"""Type aliases shared by the whole package."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Cores: TypeAlias = Sequence[Array]
PathLike: TypeAlias = str | os.PathLike[str]
#: Rows and columns of an image.
Box: TypeAlias = tuple[slice, slice]
