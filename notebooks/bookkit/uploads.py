"""The form of ``your-files.ipynb``: it takes two images and offers their fusion."""

import base64
import html
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import ipywidgets as widgets
from IPython.display import display

import loglrtr

#: Takes the paths of the HSI, the MSI, the output and a picture of the three.
Fuse = Callable[[Path, Path, Path, Path], loglrtr.Report]
#: Writes the HSI and the MSI into a folder, and returns their paths.
Supply = Callable[[Path], tuple[Path, Path]]

#: The formats that need no library which the browser lacks.
ENDINGS = {"ENVI": ".hdr", "NumPy": ".npy", "MATLAB": ".mat"}


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _address(path: Path, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(path.read_bytes()).decode()}"


def _link(path: Path) -> str:
    name = html.escape(path.name)
    address = _address(path, "application/octet-stream")
    return (
        f'<p><a download="{name}" href="{address}" '
        f'style="text-decoration:underline">Download {name}</a></p>'
    )


def _picker(label: str) -> tuple[widgets.FileUpload, widgets.HBox]:
    """Return an upload button, and a row that also names what was chosen."""
    upload = widgets.FileUpload(
        description=label, multiple=True, layout={"width": "14em"}
    )
    names = widgets.Label()
    widgets.dlink(
        (upload, "value"),
        (names, "value"),
        lambda files: ", ".join(file.name for file in files),
    )
    return upload, widgets.HBox([upload, names])


def _save(upload: widgets.FileUpload, folder: Path) -> Path:
    """Write one image's files into a folder, and return the path to open."""
    if not upload.value:
        raise loglrtr.InputError(f"Press “{upload.description}” first.")
    folder.mkdir()
    paths = [folder / Path(file.name).name for file in upload.value]
    for path, file in zip(paths, upload.value, strict=True):
        path.write_bytes(file.content)
    if len(paths) == 1:
        return paths[0]
    headers = [path for path in paths if path.suffix.lower() == ".hdr"]
    return headers[0] if len(headers) == 1 else folder


def _example(folder: Path) -> tuple[Path, Path]:
    """Write a pair simulated from a corner of Indian Pines."""
    scene = loglrtr.datasets.indian_pines()
    pair = loglrtr.simulate(
        scene.data[:96, :96], 4, "ikonos", wavelengths=scene.wavelengths
    )
    hsi, msi = folder / "hsi.hdr", folder / "msi.npy"
    loglrtr.write(hsi, loglrtr.Cube(pair.hsi, scene.wavelengths))
    loglrtr.write(msi, pair.msi)
    return hsi, msi


def _result(fuse: Fuse, supply: Supply, ending: str) -> str:
    """Fuse a pair, and return the HTML that shows and offers the result."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", UserWarning)
        folder = Path(scratch)
        output, picture = folder / "out" / f"fused{ending}", folder / "look.png"
        output.parent.mkdir()
        report = fuse(*supply(folder), output, picture)
        rows, columns, bands = report.shape
        parts = [
            _paragraph(f"Fused: {rows} × {columns} pixels, {bands} bands."),
            *(_paragraph(f"Warning: {note.message}") for note in caught),
            *map(_link, sorted(output.parent.iterdir())),
        ]
        if picture.exists():
            parts.append(
                '<img style="max-width:100%" alt="The two inputs and their '
                f'fusion" src="{_address(picture, "image/png")}">'
            )
    return "".join(parts)


def form(fuse: Fuse) -> None:
    """Display the form. Its buttons call ``fuse``."""
    hsi, hsi_row = _picker("Choose the HSI")
    msi, msi_row = _picker("Choose the MSI")
    ending = widgets.Dropdown(options=ENDINGS, description="Save as")
    start = widgets.Button(description="Fuse", button_style="primary")
    example = widgets.Button(description="Try an example")
    view = widgets.HTML()

    def chosen(folder: Path) -> tuple[Path, Path]:
        return _save(hsi, folder / "hsi"), _save(msi, folder / "msi")

    def run(supply: Supply) -> None:
        view.value = _paragraph("Fusing…")
        try:
            view.value = _result(fuse, supply, ending.value)
        except (
            Exception
        ) as error:  # Jupyter would hide a button's error in a log.
            reason = str(error) or type(error).__name__
            view.value = _paragraph(f"Not fused. {reason}")

    start.on_click(lambda _: run(chosen))
    example.on_click(lambda _: run(_example))
    buttons = widgets.HBox([start, example])
    display(widgets.VBox([hsi_row, msi_row, ending, buttons, view]))
