"""Fetch the JavaScript for an offline book from pinned npm packages into ``_vendor``."""

import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

FILES = {
    "mathjax@3.2.2": "es5/tex-svg-full.js",
    "requirejs@2.3.8": "require.js",
    "@jupyter-widgets/html-manager@1.0.15": "dist/embed-amd.js",
}

if __name__ == "__main__":
    npm, target = shutil.which("npm"), Path(__file__).parents[2] / "_vendor"
    if npm is None:
        raise SystemExit("An offline book needs npm. Install Node.js, or run: make book")
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "vendor")
        draft.mkdir()
        for package, file in FILES.items():
            packed = subprocess.check_output([npm, "pack", "--silent", package], cwd=scratch)
            with tarfile.open(Path(scratch, packed.decode().strip())) as archive:
                (draft / Path(file).name).write_bytes(archive.extractfile(f"package/{file}").read())
        shutil.rmtree(target, ignore_errors=True)
        shutil.move(draft, target)
