"""Real JupyterLab and Voilà in Chromium, for the browser tests and the benchmark."""

import contextlib
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time

from playwright.sync_api import sync_playwright

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
]
_OFFLINE = ["--LabApp.extension_manager=readonly"]
_IDLE = """() => {
    const panel = jupyterapp.shell.currentWidget, cells = panel.content.widgets.filter(c => c.model.type == 'code');
    return panel.sessionContext.session.kernel.status == 'idle' && cells.every(c => c.model.executionCount);
}"""

# Of a window 720 pixels high, JupyterLab leaves a notebook this many.
ROOM = 599

MIDDLE_OF_A_PATH = """path => {
    const point = path.getPointAtLength(path.getTotalLength() / 2).matrixTransform(path.getScreenCTM());
    return [point.x, point.y];
}"""


def chromium():
    """Return the browser named by LOOPBOOK_CHROMIUM, or one on the PATH, or None."""
    names = (os.environ.get("LOOPBOOK_CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextlib.contextmanager
def browser():
    with sync_playwright() as playwright:
        own = playwright.chromium.launch(executable_path=chromium(), args=_FLAGS)
        yield own
        own.close()


def new_page(own):
    page = own.new_page(viewport={"width": 1280, "height": 800})
    page.set_default_timeout(90_000)
    return page


@contextlib.contextmanager
def server(home, *arguments):
    """Run a loopbook command that serves on loopback, and yield its address."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    private = {f"JUPYTER_{name}_DIR": str(home / name) for name in ("CONFIG", "DATA", "RUNTIME")}
    command = [sys.executable, "-m", "loopbook", *arguments, "--no-browser", "--port", str(port)]
    with open(home / "server.log", "w") as log:
        process = subprocess.Popen(command, env=os.environ | private, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        for _ in range(600):
            assert process.poll() is None, (home / "server.log").read_text()
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
                break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
    finally:
        process.terminate()
        process.wait(60)


class Lab:
    def __init__(self, own, address, token):
        self._browser, self._address, self._token = own, address, token

    @contextlib.contextmanager
    def open(self, name, theme="JupyterLab Light"):
        """Yield a page on which the workbook is open, with its kernel ready."""
        page = new_page(self._browser)
        try:
            page.goto(f"{self._address}/lab/workspaces/{secrets.token_hex(4)}/tree/{name}.ipynb?token={self._token}")
            page.wait_for_function(
                "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
            )
            page.evaluate("theme => jupyterapp.commands.execute('apputils:change-theme', {theme})", theme)
            page.locator("#jupyterlab-splash").wait_for(state="detached")
            yield page
            page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
        finally:
            page.close()

    @contextlib.contextmanager
    def run(self, name, theme="JupyterLab Light"):
        """Yield a page on which the workbook has run from top to bottom."""
        with self.open(name, theme) as page:
            page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
            page.wait_for_function(_IDLE)
            yield page


@contextlib.contextmanager
def jupyterlab(own, home):
    token = secrets.token_hex(16)
    options = ["--expose-app-in-browser", "--ip=127.0.0.1", f"--IdentityProvider.token={token}", *_OFFLINE]
    with server(home, "lab", str(home / "workbooks"), *options) as address:
        yield Lab(own, address, token)


def cell(page, words):
    """Scroll to the first cell whose source has these words, and return its output."""
    page.evaluate(
        """async words => {
            const notebook = jupyterapp.shell.currentWidget.content;
            const index = notebook.widgets.findIndex(
                c => c.model.type == 'code' && c.model.sharedModel.getSource().includes(words));
            await notebook.scrollToItem(index, 'start');
            document.querySelectorAll('.chosen').forEach(node => node.classList.remove('chosen'));
            notebook.widgets[index].node.classList.add('chosen');
        }""",
        words,
    )
    output = page.locator(".chosen .jp-OutputArea")
    output.locator(".verdict").first.wait_for()
    page.wait_for_timeout(700)
    output.evaluate("node => node.scrollIntoView({block: 'center'})")
    page.wait_for_timeout(300)
    return output


def run_from(page, words):
    """Run the first cell whose source has these words, and all below it."""
    page.evaluate(
        """async words => {
            const notebook = jupyterapp.shell.currentWidget.content;
            notebook.activeCellIndex = notebook.widgets.findIndex(c => c.model.sharedModel.getSource().includes(words));
            await jupyterapp.commands.execute('notebook:run-all-below');
        }""",
        words,
    )
    page.wait_for_function(_IDLE)


def control(panel, label):
    return (
        panel.locator(".number, .widget-inline-hbox", has=panel.page.locator("label", has_text=label))
        .locator("visible=true")
        .first
    )


def type_in(panel, label, value):
    """Type over the text in a control's box, press Enter, and return the box."""
    box = control(panel, label).locator("input")
    box.fill(str(value))
    box.press("Enter")
    return box


def drag(page, handle, x, y=None):
    box = handle.bounding_box()
    start = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(x, start[1] if y is None else y, steps=8)
    page.mouse.up()


def slide(panel, label, fraction):
    """Drag a slider to a fraction of its track, and return its box."""
    own = control(panel, label)
    track = own.locator(".noUi-base").bounding_box()
    drag(panel.page, own.locator(".noUi-handle"), track["x"] + fraction * track["width"])
    return own.locator("input")


def curves(panel, figure=0):
    """Return the path of every curve in a figure."""
    return (
        panel.locator(".bqplot.figure")
        .nth(figure)
        .locator("path.line")
        .evaluate_all("paths => paths.map(p => p.getAttribute('d'))")
    )


def every_curve(panel):
    return panel.locator("path.line").evaluate_all("paths => paths.map(p => p.getAttribute('d'))")
