"""Fetch and unpack public scenes into the user's cache, and check them."""

import hashlib
import zipfile
from pathlib import Path, PurePosixPath

import pooch

from loglrtr._errors import DataUnavailableError
from loglrtr._toolbox.files import data_folder
from loglrtr._toolbox.files.atomic import staged

#: A server that is silent for this long is given up for the next.
_TIMEOUT_SECONDS = 30


def fetch(urls: tuple[str, ...], sha256: str | None, relative: str, download: bool) -> Path:
    """Return a file from the data folder, or else from the first address that has it."""
    if found := data_folder.find(relative):
        return found
    target, reason = data_folder.roots()[-1] / relative, ""
    for url in urls if download else ():
        get = pooch.HTTPDownloader(progressbar=True, timeout=_TIMEOUT_SECONDS)
        try:
            return Path(pooch.retrieve(url, sha256, target.name, target.parent, downloader=get))
        except OSError as error:
            reason = f" (our download failed: {type(error).__name__})"
        except ValueError:
            reason = " (our download had the wrong checksum)"
    raise data_folder.unavailable(" or ".join(urls) + reason, relative)


def extract(path: Path, files: list[str], sha256: str, relative: str) -> Path:
    """Put these files of a zip in a new folder, if together they have this checksum."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {PurePosixPath(member).name: member for member in archive.namelist()}
            contents = [archive.read(members[file]) for file in files]
    except (zipfile.BadZipFile, KeyError):
        contents = []
    if hashlib.sha256(b"".join(contents)).hexdigest() != sha256:
        raise DataUnavailableError(
            f"{path} does not hold the expected files of {relative}: the checksum differs. "
            "Delete it, and get it again."
        )
    folder = data_folder.roots()[-1] / relative
    with staged(folder) as (draft,):
        draft.mkdir()
        for file, content in zip(files, contents, strict=True):
            (draft / file).write_bytes(content)
    return folder
