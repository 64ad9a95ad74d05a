"""The offline build of the book, and one live notebook, in Chromium: make test-browser."""

import os
import re
import secrets
import shutil
import subprocess
import sys
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO
from json import loads
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import numpy as np
import pytest
import yaml
from PIL import Image
from playwright.sync_api import expect, sync_playwright

pytestmark = pytest.mark.browser

ROOT = Path(__file__).parents[1]
BUILT = ROOT / "_build" / "html"
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
PAGES = [TOC["root"], *(c["file"] for part in TOC["parts"] for c in part["chapters"])]
WIDGET = ".widget-vbox.explore"


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site():
    assert BUILT.is_dir(), "Run: make book-offline"
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=BUILT)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    assert shutil.which("chromium"), "Install Chromium, and put it on the PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
        )


@pytest.fixture
def page(browser):
    with browser.new_context() as context:
        yield context.new_page()


def watch(page, home):
    """Return a list that collects errors. A request that leaves ``home`` is one, and is stopped."""
    problems = []

    def stop(route):
        problems.append(f"outside request: {route.request.url}")
        route.abort()

    page.route(lambda url: not url.startswith((home, "data:", "blob:")), stop)
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("console", lambda m: m.type == "error" and problems.append(f"{m.text} {m.location}"))
    return problems


def picture_in(widget):
    return widget.locator("img:visible").evaluate_all("panels => panels.map(p => p.src)")


def move(widget, handle, key):
    """Press a key on a control, and wait for another picture."""
    before = picture_in(widget)
    handle.press(key)
    deadline = time.monotonic() + 20
    while picture_in(widget) in (before, []):
        assert time.monotonic() < deadline, "The picture did not change."
        widget.page.wait_for_timeout(50)


def luminance(colour):
    linear = np.where(colour <= 0.04045, colour / 12.92, ((colour + 0.055) / 1.055) ** 2.4)
    return linear @ [0.2126, 0.7152, 0.0722]


def contrast(element):
    """Return the contrast, as WCAG defines it, of the lightest and darkest pixel on the screen."""
    light = luminance(np.asarray(Image.open(BytesIO(element.screenshot())).convert("RGB")) / 255)
    return (light.max() + 0.05) / (light.min() + 0.05)


@pytest.mark.parametrize("name", PAGES)
def test_page(page, site, name):
    problems = watch(page, site)
    page.goto(f"{site}{name}.html", wait_until="networkidle")
    page.evaluate("window.MathJax?.startup?.promise")

    expect(page.locator(".math:not(:has(mjx-container))")).to_have_count(0, timeout=20_000)
    expect(page.locator("[data-mml-node=merror], mjx-container [fill=red]")).to_have_count(0)
    assert "$" not in "".join(page.locator("article p, article td").all_inner_texts())

    for link in set(page.eval_on_selector_all("a[href]", "links => links.map(a => a.href)")):
        if link.startswith(site):
            parts = urlsplit(link.removeprefix(site))
            path, anchor = unquote(parts.path), unquote(parts.fragment)
            assert (BUILT / path).is_file(), link
            assert not anchor or f'id="{anchor}"' in (BUILT / path).read_text("utf-8"), link

    source = ROOT / f"{name}.ipynb"
    cells = nbformat.read(source, 4).cells if source.exists() else []
    count = sum(cell.source.count("explore(") for cell in cells if cell.cell_type == "code")
    expect(page.locator(WIDGET)).to_have_count(count, timeout=20_000)
    for widget in page.locator(WIDGET).all():
        for handle in widget.locator(".noUi-handle").all():
            at_start = float(handle.get_attribute("aria-valuenow")) == 0
            there, back = ("ArrowRight", "ArrowLeft") if at_start else ("ArrowLeft", "ArrowRight")
            move(widget, handle, there)
            move(widget, handle, back)
        for buttons in widget.locator(".widget-toggle-buttons").all():
            chosen = buttons.locator("button.mod-active").element_handle()
            move(widget, buttons.locator("button:not(.mod-active)").last, "Enter")
            move(widget, chosen, "Enter")
    # The build refuses a frame that shows inf or NaN. This looks at printed and tabled results.
    printed = " ".join(page.locator(".cell_output :is(pre, td, p)").all_text_contents())
    assert not re.search(r"(?i)\b(inf|nan)\b", printed)

    for scheme in "dark", "light":
        page.emulate_media(color_scheme=scheme)
        expect(page.locator("html")).to_have_attribute("data-theme", scheme)
        labels = page.locator(".widget-slider :is(.widget-label, .widget-readout)").all()[:2]
        for label in labels + page.locator(".widget-toggle-button").all()[:2]:
            assert contrast(label) >= 4.5, (scheme, label.inner_text())

    faulty = """images => images
        .filter(i => !i.naturalWidth || !(i.alt || i.closest("[role=img]")?.ariaLabel))
        .map(i => i.src.slice(0, 99))"""
    assert page.eval_on_selector_all("article img", faulty) == []
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 390", timeout=5000)
    # At 60 pixels to the inch, lettering of 10 points is 8 pixels high.
    scales = "images => images.map(i => i.width / i.style.getPropertyValue('--inches'))"
    assert all(scale >= 60 for scale in page.locator(".drawn img:visible").evaluate_all(scales))
    assert problems == []


def test_a_recorded_picture_grows_on_a_click_and_shrinks_on_the_next(page, site):
    page.goto(f"{site}book/index.html", wait_until="networkidle")
    picture = page.locator(".zoom .drawn").first
    width = picture.bounding_box()["width"]
    picture.click()
    assert picture.bounding_box()["width"] == page.viewport_size["width"] > width
    page.mouse.click(1200, 600)
    assert picture.bounding_box()["width"] == width


def test_search_finds_a_chapter(page, site):
    page.goto(f"{site}search.html?q=kriging")
    expect(page.locator("#search-results a", has_text="Beyond the paper").first).to_be_visible()


@pytest.fixture
def jupyterlab(tmp_path):
    """Serve a copy of the first chapter; return the server's address and its token."""
    shutil.copy(ROOT / "notebooks" / "01-problem.ipynb", tmp_path)
    shutil.copytree(ROOT / "notebooks" / "bookkit", tmp_path / "bookkit")
    token, home = secrets.token_hex(), tmp_path / "home"
    folders = "JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0"),
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    server = subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options],
        cwd=tmp_path,
        env=os.environ | dict.fromkeys(folders, str(home)) | {"JUPYTER_TOKEN": token},
    )
    try:
        for _ in range(600):
            if found := [text for p in home.glob("jpserver-*.json") if (text := p.read_text())]:
                break
            time.sleep(0.1)
        assert found, "JupyterLab did not start."
        yield loads(found[0])["url"], token
    finally:
        server.terminate()
        server.wait(60)


def test_a_slider_redraws_through_a_live_kernel(page, jupyterlab):
    url, token = jupyterlab
    watch(page, url)
    page.goto(f"{url}lab/tree/01-problem.ipynb?token={token}")
    expect(page.get_by_text("| Idle")).to_be_visible(timeout=90_000)
    # Before it is run, the first cell shows its still picture and hides its drawing code.
    cell = page.locator(".jp-CodeCell").first
    expect(cell.locator(".jp-RenderedImage img")).to_be_visible()
    expect(cell.locator(".jp-InputPlaceholder")).to_be_visible()
    cell.locator(".jp-RenderedImage img").click()
    page.keyboard.press("Control+Enter")
    widget = page.locator(WIDGET)
    expect(widget.locator(".drawn")).to_have_count(1, timeout=90_000)
    expect(widget.locator(".widget-stack")).to_have_count(0)  # No frame was drawn beforehand.
    move(widget, widget.locator(".noUi-handle"), "ArrowRight")
