"""A drag, with the controls' messages on a second thread, as JupyterLab 4.4 to 4.6 send them to ipykernel 7."""

import json

import ipykernel
import nbformat
import pytest
from playwright.sync_api import expect

import lab

pytestmark = pytest.mark.xdist_group("browser")
expect.set_options(timeout=60_000)

SLOW_PANEL = """
import threading, time
from loopbook.methods import liu
from loopbook_widgets import Liu, later

later._PAUSE, later._LONGEST_WAIT = 3, 30  # room for a browser on a busy machine
threads = set()

class Slow(Liu):
    def _draw(self):
        threads.add(threading.get_ident())
        time.sleep(0.1)
        return super()._draw()

panel = Slow()
panel
"""
READING = """
value = panel.lambda2
time.sleep(0.3)
loop = liu.design(panel.loop.plant, (panel.lambda1, value)).loop
print("read", value, loop == panel.loop, "computing" in panel.verdict, len(threads))
"""
RUN_THE_READING = """() => {
    jupyterapp.shell.currentWidget.content.activeCellIndex = 1;
    jupyterapp.commands.execute('notebook:run-cell');
}"""
WATCH = """panel => {
    window.seen = [];
    new MutationObserver(() => {
        const verdict = panel.querySelector('.verdict');
        seen.push([verdict.innerText, verdict.offsetHeight]);
    }).observe(panel.querySelector('.verdict').parentNode, {childList: true});
}"""


def test_a_drag_shows_what_is_pending_and_the_next_cell_reads_its_end(browser, tmp_path):
    settings = tmp_path / "CONFIG/lab/user-settings/@jupyterlab/apputils-extension"
    settings.mkdir(parents=True)
    (settings / "kernels-settings.jupyterlab-settings").write_text(json.dumps({"commsOverSubshells": "perCommTarget"}))
    (tmp_path / "workbooks").mkdir()
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    cells = [nbformat.v4.new_code_cell(code) for code in (SLOW_PANEL, READING)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), tmp_path / "workbooks" / "drag.ipynb")
    threads = 2 if ipykernel.version_info[0] >= 7 else 1
    with lab.jupyterlab(browser, tmp_path) as jupyter, jupyter.run("drag") as page:
        panel = lab.cell(page, "class Slow")
        verdict = panel.locator(".verdict")
        height = verdict.evaluate("node => node.offsetHeight")
        panel.evaluate(WATCH)
        box = lab.slide(panel, "λ₂", 0.56)
        page.evaluate(RUN_THE_READING)
        printed = page.locator(".jp-OutputArea-output pre", has_text="read")
        expect(printed).to_contain_text(f"True False {threads}")
        assert threads == 1 or float(printed.inner_text().split()[1]) == float(box.input_value())
        expect(verdict).to_contain_text("✔ Stable. Gain margins")
        pending = [(words, shown) for words, shown in page.evaluate("seen") if "computing" in words]
        assert pending and all("Gain margin" not in words and shown >= height for words, shown in pending)
