"""The files of a product, in folders or in an archive that is not unpacked.

A file in an archive has the path that it would have if the archive were a folder.
"""

import math
import os
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import IO

from loglrtr._errors import InputError
from loglrtr._toolbox.files import sidecars
from loglrtr._toolbox.files.cube import Cube, Request, Source
from loglrtr._toolbox.files.text import read_text

Opener = Callable[[Path, Request], Source]

_ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz")
#: No image lies further below its product's metadata than Sentinel-2's, in this many folders.
_DEPTH = 5
_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".jp2": "JP2OpenJPEG"}


@contextmanager
def _intact(part: Callable[[], Path]) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{part()} is truncated or damaged ({error}). Get it again.") from None


class Delivery:
    """What lies at and around the path that the caller gave."""

    def __init__(self, path: Path, request: Request, plain: Opener) -> None:
        self.path, self.request, self.plain = Path(os.path.abspath(path)), request, plain
        named = (p for p in (self.path, *self.path.parents) if p.name.lower().endswith(_ARCHIVES))
        self.archive = next(filter(Path.is_file, named), None)
        #: The archive's own entry for each of its files, and that file's size.
        self.members: dict[Path, tuple[str | tarfile.TarInfo, int]] = {}
        self.is_zip = self.archive is not None and self.archive.suffix.lower() == ".zip"
        if self.archive is not None:
            self._list(self.archive)

    def _list(self, archive: Path) -> None:
        with _intact(lambda: next(reversed(self.members), archive)):
            if self.is_zip:
                with zipfile.ZipFile(archive) as packed:
                    files = [entry for entry in packed.infolist() if not entry.is_dir()]
                self.members = {archive / e.filename: (e.filename, e.file_size) for e in files}
                return
            with tarfile.open(archive) as tar:
                for entry in filter(tarfile.TarInfo.isfile, tar):
                    self.request.check_size(archive / entry.name, (entry.size,), 1)
                    self.members[archive / entry.name] = entry, entry.size

    def levels(self) -> Iterator[list[Path]]:
        """Yield the file at the path; or the files below it, the least deep first."""
        if self.archive is not None:
            files = [file for file in self.members if file.is_relative_to(self.path)]
            for depth in sorted({len(file.parts) for file in files}):
                yield [f for f in files if len(f.parts) == depth and not f.name.startswith(".")]
        elif self.path.is_file():
            yield [self.path]
        else:
            for depth in range(_DEPTH):
                files = sorted(filter(Path.is_file, self.path.glob("*/" * depth + "[!.]*")))
                yield files
                pictures = (*sidecars.PICTURE_SUFFIXES, *_DRIVERS, ".npy", ".img")
                if sum(file.suffix.lower() in pictures for file in files) > 2:
                    return  # A folder of bands, whatever lies below it.

    def find(self, folder: Path, name: str) -> list[Path]:
        """Return a folder's files of this name, in any letter case. ``*`` stands for any text."""
        if (folder / name).is_file():
            return [folder / name]
        files = self.members if self.archive else folder.glob("*")
        name = name.lower().replace("[", "[[]")
        return sorted(f for f in files if f.parent == folder and fnmatchcase(f.name.lower(), name))

    def nearest(self, file: Path, names: Sequence[str], scene: str) -> Path | None:
        """Return the first of a scene's files that lies beside this file, or else above it."""
        for folder in file.parents[:_DEPTH]:
            for name in names:
                if found := self.find(folder, name.replace("{}", scene)):
                    return found[0]
        return None

    @contextmanager
    def _open(self, file: Path) -> Iterator[IO[bytes]]:
        (entry, size), archive = self.members[file], str(self.archive)
        self.request.check_size(file, (size,), 1)
        with _intact(lambda: file):
            if isinstance(entry, str):
                with zipfile.ZipFile(archive) as packed, packed.open(entry) as stream:
                    yield stream
            else:
                with tarfile.open(archive) as tar, tar.extractfile(entry) as stream:  # type: ignore[union-attr]
                    yield stream

    def text(self, file: Path) -> str:
        return read_text(file, self._open(file) if self.archive else None)

    def random_access(self, file: Path) -> Callable[[], IO[bytes]]:
        """HDF5 jumps about in a file, so one in the archive is copied to a nameless one."""
        copy = tempfile.TemporaryFile()  # noqa: SIM115

        def opened() -> IO[bytes]:
            return copy

        weakref.finalize(opened, copy.close)
        with self._open(file) as stream:
            shutil.copyfileobj(stream, copy)
        return opened

    def image(self, file: Path, advice: str = "") -> Source:
        """Open a GeoTIFF, JPEG 2000 or ENVI image that the product must have."""
        from loglrtr._toolbox.files.formats import header, raster

        found, request = self.find(file.parent, file.name), replace(self.request, variable=None)
        if not found:
            raise InputError(f"{file} is missing. Get the whole product again{advice}.")
        file = found[0]
        if self.archive is None:
            return self.plain(file, request)
        if masks := self.find(file.parent, f"{file.name}.msk"):  # GDAL would follow it anywhere.
            raise InputError(f"{masks[0]} is not read from an archive. Unpack it.")
        driver = _DRIVERS.get(file.suffix.lower(), "ENVI")
        prefix = "/vsizip/" if self.is_zip else "/vsitar/"
        source = raster.open_source(file, request, driver, prefix)
        if driver == "ENVI":
            # GDAL would pad a short file with zeros, and it rounds the header's lists.
            if self.members[file][1] < math.prod(source.shape) * source.meta.data.itemsize:
                raise InputError(f"{file} is truncated. Get it again.")
            source = replace(source, meta=Cube(source.meta.data))
        hdr = self.nearest(file, ("{}.hdr", f"{file.stem}.hdr"), file.name)
        return raster.described(source, header.Header.read(hdr, self.text(hdr))) if hdr else source
