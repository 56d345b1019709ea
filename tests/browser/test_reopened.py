"""Workbooks that were run and saved, as a reader finds them again."""

import nbformat
import pytest
from playwright.sync_api import expect

import lab
from pictures import shows_data

pytestmark = [pytest.mark.xdist_group("browser"), pytest.mark.slow]
expect.set_options(timeout=60_000)
SAVE = "jupyterapp.shell.currentWidget.context.save()"
ADVICE = "To bring it to life, choose Run ▸ Run All Cells."
# One of each kind of output that has a widget. The first cell shows two at once.
EVERY_KIND = [
    "import loopbook as lb\nfrom loopbook_widgets import *\ndisplay(Liu(lambda2=4), figures.bode(1 / (lb.s + 1)))",
    "explore(lambda kc: lb.Loop(lb.delay(1) / lb.s, kc), kc=(0.1, 1))",
    'figures.paper("jensen")',
    "PlantEditor()",
    "RecordPicker()",
]

# A slow browser, whose last move of a slider reaches the kernel when that slider's panel has been replaced.
CHOOSE_AND_MOVE_LATE = """async (menu, label) => {
    const slider = document.querySelector('.tuner .noUi-target').noUiSlider;
    menu.selectedIndex = [...menu.options].findIndex(option => option.text == label);
    menu.dispatchEvent(new Event('change', {bubbles: true}));
    await new Promise(resume => setTimeout(resume, 50));
    for (const end = Date.now() + 1200; Date.now() < end; );
    slider.set(slider.options.range.max);
}"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture(scope="module")
def jupyter(browser, home):
    with lab.jupyterlab(browser, home) as own:
        yield own


def seen(page, selector):
    return page.locator(selector).locator("visible=true")


def expect_stills(page, pictures, lines):
    """Expect so many pictures and lines of advice, and no widget, nor any word of one."""
    expect(seen(page, ".loopbook-still img")).to_have_count(pictures)
    expect(seen(page, ".loopbook-advice")).to_contain_text([ADVICE] * lines)
    expect(seen(page, ".loopbook-advice")).to_have_count(lines)
    expect(seen(page, ".jupyter-widgets")).to_have_count(0)
    expect(seen(page, "text=/displaying widget|Loading widget/")).to_have_count(0)


def test_a_saved_notebook_is_live_with_its_kernel_and_has_pictures_without_it(jupyter, home):
    path = home / "workbooks" / "kinds.ipynb"
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, EVERY_KIND)], metadata=kernel), path)
    with jupyter.run("kinds") as page:
        expect(page.locator(".loopbook-still").last).to_contain_text("Open a record")
        expect(page.get_by_text("Jupyter news")).to_have_count(0)
        page.evaluate(SAVE)
        page.reload()
        panel = page.locator(".loopbook").first
        lab.type_in(panel, "λ₂", 6)
        expect(panel.locator(".verdict")).to_contain_text("kC 0.2448")
        expect(seen(page, ".loopbook-still")).to_have_count(0)

        page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
        expect(seen(page, ".loopbook-advice").first).to_contain_text(ADVICE)
        expect(panel.locator(".verdict")).to_be_visible()
        expect(seen(page, ".loopbook-still img")).to_have_count(0)
        page.evaluate(SAVE)

    with jupyter.open("kinds") as page:
        page.locator(".jp-OutputArea-output", has_text="model not found").first.wait_for(state="attached")
        expect_stills(page, pictures=4, lines=5)
        expect(seen(page, ".loopbook-still table")).to_contain_text("12.8 exp(-s)")
        picture = page.locator(".loopbook-still img").first
        assert "λ₂ = 4" in picture.get_attribute("alt") and shows_data(picture.screenshot())

    # A change from outside breaks the signature, as for a notebook that someone else has sent.
    notebook = nbformat.read(path, 4)
    notebook.cells[0].source += "\n"
    nbformat.write(notebook, path.with_name("sent.ipynb"))
    with jupyter.open("sent") as page:
        expect_stills(page, pictures=4, lines=5)
        expect(page.locator(".loopbook-still style")).to_have_count(0)


def test_my_plant_keeps_the_users_own_plant_with_whole_labels_and_an_empty_log(jupyter):
    with jupyter.run("my-plant") as page:
        expect(page.locator(".tuner .verdict")).to_contain_text("Recommended")
        page.locator(".workbench-model").get_by_label("built-in plant").evaluate(CHOOSE_AND_MOVE_LATE, "vinante-luyben")
        expect(page.locator(".loopbook-still", has_text="steady-state gain")).to_contain_text("-2.2, 1.3")
        chart = lab.cell(page, 'section("tuning")').locator(".bqplot.figure").last
        expect(chart).to_contain_text("ziegler-nichols")
        ends = chart.locator("text.label").evaluate_all("all => all.map(e => e.getBoundingClientRect().right)")
        area = chart.locator(".plotarea_events").bounding_box()
        assert len(ends) > 5 and max(ends) <= area["x"] + area["width"]
        expect(page.locator(".loopbook-still", has_text="This is the design")).to_have_count(1)  # the last to be filled
        page.evaluate(SAVE)
        page.evaluate("jupyterapp.commands.execute('logconsole:open')")
        expect(page.locator(".jp-LogConsolePanel")).to_contain_text("No log messages")

    with jupyter.open("my-plant") as page:
        expect_stills(page, pictures=3, lines=9)
        outputs = " ".join(page.locator(".loopbook-saved").all_text_contents())
        assert "-2.2, 1.3" in outputs and "reflux" not in outputs
