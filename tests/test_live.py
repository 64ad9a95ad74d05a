"""The chapters in JupyterLite, in Chromium, with no outside request: make test-live."""

import json
import time
from pathlib import Path
from urllib.parse import urljoin

import browser as driver
import nbformat
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import loglrtr
from loglrtr._toolbox.pipeline.methods import OPTIONS

pytestmark = pytest.mark.browser

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
#: Between them, these use the solver, Indian Pines, sliders and the recorded results.
QUICK = "01-problem", "09-experiments"
CHAPTERS = [
    pytest.param(path.stem, marks=() if path.stem in QUICK else pytest.mark.every_chapter)
    for path in sorted(NOTEBOOKS.glob("[0-9]*.ipynb"))
]
#: A chapter that has not ended this many milliseconds after "Run All Cells" has failed.
PATIENCE = 180_000
SLIDERS = ".widget-vbox.explore"
#: A widget's picture comes in strips, and a slider may leave some of them as they are.
PICTURE = "widget => [...widget.querySelectorAll('img')].map(strip => strip.src).join()"


@pytest.fixture(scope="module")
def site():
    with driver.serve() as served:
        yield served


@pytest.fixture(scope="module")
def chromium():
    with driver.chromium() as started:
        yield started


@pytest.fixture
def context(chromium, site):
    """A new visitor. The test fails if a page or a worker asks another server for anything."""
    requests = []
    with chromium.new_context() as visitor:
        visitor.set_default_timeout(PATIENCE)
        visitor.on("request", lambda request: requests.append(request.url))
        yield visitor
    assert any(url.endswith("pyodide.asm.wasm") for url in requests)  # The workers were watched.
    home = urljoin(site.url, "/"), "blob:", "data:"
    assert [url for url in requests if not url.startswith(home)] == []


def open_from(context, address):
    page = context.new_page()
    page.goto(address)
    lab = driver.press_button(page)
    page.close()
    return lab


def run_to_the_end(lab):
    """Run every cell, and return the code cells. None may fail, or write to standard error."""
    driver.run_all(lab)
    lab.wait_for_function("finished", polling=250)
    notebook = lab.evaluate("JSON.stringify(jupyterapp.shell.currentWidget.model.toJSON())")
    cells = [c for c in nbformat.reads(notebook, 4).cells if c.cell_type == "code" and c.source]
    outputs = [output for cell in cells for output in cell.outputs]
    errors = [line for output in outputs for line in output.get("traceback", ())]
    errors += [output.text for output in outputs if output.get("name") == "stderr"]
    assert not errors, "\n".join(errors)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    return cells


def move_a_slider(lab, cell_id):
    """Move a cell's first slider, or press another of its buttons, and wait for another picture."""
    lab.evaluate(
        """async id => {
            const notebook = jupyterapp.shell.currentWidget.content;
            const index = notebook.widgets.findIndex(cell => cell.model.id === id);
            notebook.activeCellIndex = index;
            await notebook.scrollToItem(index);
        }""",
        cell_id,
    )
    widget = lab.locator(f".jp-Cell.jp-mod-active {SLIDERS}").first
    expect(widget.locator("img").first).to_be_attached(timeout=PATIENCE)
    element = widget.element_handle()  # The cell need not stay the active one.
    before = element.evaluate(PICTURE)
    if (handle := widget.locator(".noUi-handle").first).count():
        at_start = handle.get_attribute("aria-valuenow") == handle.get_attribute("aria-valuemin")
        # With the mouse, since JupyterLab takes the arrow keys for moving between cells.
        track = widget.locator(".noUi-base").first
        x = track.bounding_box()["width"] * (0.9 if at_start else 0.02)
        track.click(position={"x": x, "y": 1})
    else:
        widget.locator("button:not(.mod-active)").last.click()
    changed = f"([widget, before]) => !['', before].includes(({PICTURE})(widget))"
    lab.wait_for_function(changed, arg=[element, before], polling=250)


@pytest.mark.parametrize("name", CHAPTERS)
def test_the_button_opens_a_chapter_that_runs_and_redraws(context, site, name):
    lab = open_from(context, f"{site.url}notebooks/{name}.html")
    assert lab.evaluate("jupyterapp.shell.currentWidget.context.path") == f"notebooks/{name}.ipynb"
    started = time.perf_counter()
    cells = run_to_the_end(lab)
    print(f"{name} ran in {time.perf_counter() - started:.0f} s")
    for cell in cells:
        if "explore(" in cell.source:
            move_a_slider(lab, cell.id)


def test_every_method_scores_as_it_does_here(context, site):
    program = f"""
import json
import loglrtr

scene = loglrtr.datasets.indian_pines()
truth, wavelengths = scene.data[:48, :48, ::5], scene.wavelengths[::5]
pair = loglrtr.simulate(truth, 4, "ikonos", wavelengths=wavelengths)
psnr = {{}}
for method in {list(OPTIONS)}:
    fused = loglrtr.fuse(*pair, operators=pair.operators, method=method, progress=False)
    psnr[method] = float(loglrtr.score(truth, fused.image, ratio=4)["psnr"])
print(json.dumps(psnr))
"""
    here = {}
    exec(program, here)
    lab = open_from(context, f"{site.url}book/browser.html")
    lab.evaluate(
        """source => jupyterapp.shell.currentWidget.content.widgets
            .find(cell => cell.model.type === "code").model.sharedModel.setSource(source)""",
        program,
    )
    (cell,) = run_to_the_end(lab)
    # Another BLAS rounds otherwise, and may stop a solver an iteration sooner or later.
    assert json.loads(cell.outputs[0].text) == pytest.approx(here["psnr"], abs=0.3)


def test_own_files_are_fused_and_downloaded(context, site, pair, tmp_path):
    hsi, msi = tmp_path / "café & <b>.hdr", tmp_path / "photo.tif"
    loglrtr.write(hsi, pair.hsi)
    Image.fromarray(np.uint8(255 * np.clip(pair.msi / pair.msi.max(), 0, 1))).save(msi)
    loglrtr.fuse_files(hsi, msi, tmp_path / "here.npy")

    lab = open_from(context, f"{site.url}book/browser.html")
    run_to_the_end(lab)
    fuse = lab.get_by_role("button", name="Fuse", exact=True)
    fuse.click()
    expect(lab.get_by_text("Press “Choose the HSI” first.")).to_be_visible(timeout=PATIENCE)
    for label, files in ("HSI", sorted(tmp_path.glob("café*"))), ("MSI", [msi]):
        with lab.expect_file_chooser() as asked:
            lab.get_by_role("button", name=f"Choose the {label}").click()
        asked.value.set_files(files)
        expect(lab.locator(".widget-label", has_text=files[0].name)).to_be_visible(timeout=PATIENCE)

    sent = []
    context.on("request", lambda request: sent.append((request.url, request.post_data_buffer)))
    fuse.click()
    outcome = lab.locator(".widget-html p", has_text="fused").first
    expect(outcome).to_contain_text("Fused: 48 × 64 pixels, 31 bands.", timeout=PATIENCE)
    for link in lab.get_by_role("link", name="Download fused").all():
        with lab.expect_download() as download:
            link.click()
        download.value.save_as(tmp_path / download.value.suggested_filename)

    there, here = loglrtr.read(tmp_path / "fused.hdr").data, np.load(tmp_path / "here.npy")
    assert loglrtr.metrics.psnr(here, there) > 50
    # The kernel's calls to its own files end in the browser's service worker.
    assert [url for url, body in sent if body and not url.endswith("/api/drive")] == []
