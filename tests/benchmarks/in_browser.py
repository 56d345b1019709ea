"""From a slider's move to the painted curve, beside a panel with the same marks that computes nothing."""

import statistics

import nbformat

import lab

_IDLE_PANEL = """
class Idle(Liu):
    def _redraw(self, moved=None):
        if not moved:
            return super()._redraw()
        self._status.value = self._status.value.split("<!--")[0] + f"<!-- {self.lambda1} -->"
        for plot in (self._outputs, self._moves, self._radii):
            plot.shown["now"].y = plot.shown["now"].y * 1.001
        self._map._drawing = True
        self._map.shown["handle"].x = [self.lambda1]


Idle()
"""
_MOVE = """async (panel, value) => {
    const curve = [...panel.querySelector('.bqplot.figure').querySelectorAll('path.line')].pop();
    const changed = new Promise(done => new MutationObserver(done).observe(curve, {attributeFilter: ['d']}));
    const start = performance.now();
    panel.querySelector('.noUi-target').noUiSlider.set(value);
    await changed;
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - start;
}"""


def latencies(home):
    """Return the median seconds for the real panel and for the idle one, moved in turn."""
    (home / "workbooks").mkdir()
    cells = [
        nbformat.v4.new_code_cell(code)
        for code in ("from loopbook_widgets import Liu\nreal = Liu()\nreal", _IDLE_PANEL)
    ]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), home / "workbooks" / "pair.ipynb")
    times = {"real = ": [], "class Idle": []}
    with lab.browser() as browser, lab.jupyterlab(browser, home) as jupyter, jupyter.run("pair") as page:
        for turn in range(3):
            for words, own in times.items():
                panel = lab.cell(page, words)
                for n in range(12):
                    own.append(panel.evaluate(_MOVE, 30 + (12 * turn + n + 21) % 40))
                    page.wait_for_timeout(100)  # as in a drag, so that the slider never rests
    return [statistics.median(own) / 1000 for own in times.values()]
