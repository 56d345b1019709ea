"""The workbook my-plant as a user meets it. The tests share one page, and each starts by opening its own plant."""

import csv
import re

import numpy as np
import pytest
from playwright.sync_api import expect

import lab
import loopbook as lb
from loopbook.identification import simulated_test

pytestmark = [pytest.mark.xdist_group("browser"), pytest.mark.slow]
expect.set_options(timeout=60_000)
HEATER = 2 * lb.delay(3) / (40 * lb.s + 1)


class Page:
    def __init__(self, page, folder):
        self.page, self.folder = page, folder

    def section(self, name):
        """Scroll to a section, since JupyterLab draws only the cells that are near the window."""
        self.page.evaluate(
            """async words => {
                const notebook = window.jupyterapp?.shell.currentWidget?.content;
                const index = notebook?.widgets?.findIndex(c => c.model.sharedModel.getSource().includes(words));
                if (index >= 0) await notebook.scrollToItem(index, 'start');
            }""",
            "= Workbench(" if name == "top" else f'section("{name}")',
        )
        return self.page.locator(f".workbench-{name}").last

    def status(self):
        return self.section("files").locator(".file-status")

    def verdict(self):
        return self.section("tuning").locator(".tuner .verdict")

    def box(self, key):
        return self.section("model").locator(f".{key} input")

    def type(self, **texts):
        for key, words in texts.items():
            enter(self.box(key.replace("_", "-")), words)

    def choose(self, section, label, option):
        self.section(section).get_by_label(label, exact=True).select_option(label=option)

    def resize(self, outputs, inputs):
        for label, count in (("outputs", outputs), ("inputs", inputs)):
            enter(self.section("model").get_by_label(label, exact=True), count)
        expect(self.section("model").locator("[class*=element-]")).to_have_count(outputs * inputs)

    def upload(self, section, button, path):
        with self.page.expect_file_chooser() as chooser:
            self.section(section).get_by_role("button", name=button).click()
        chooser.value.set_files(path)

    def open(self, plant, name):
        """Open a plant with this name for its first output, and wait for its design."""
        lb.save(lb.matrix(plant, outputs=[name, *plant.outputs[1:]]), self.folder / f"{name}-model.toml")
        self.upload("top", "Open", self.folder / f"{name}-model.toml")
        expect(self.section("files").locator("table")).to_contain_text(name)

    def save(self, name):
        self.section("files").get_by_label("save as").fill(name)
        self.section("files").get_by_role("button", name="Save").click()

    def saved(self, name):
        self.save(name)
        expect(self.status()).to_contain_text(re.compile(f"Saved the design .* in {name}.toml"))
        return lb.load_design(self.folder / f"{name}.toml")

    def settings(self, name):
        return list(csv.DictReader((self.folder / f"{name}.csv").read_text("utf-8-sig").splitlines()))

    def slider(self, label, value):
        enter(lab.control(self.section("tuning"), label).locator("input"), value)

    def run_all(self, parameters="", restart=False):
        """Put a line at the end of the parameters, save the notebook, and run all its cells."""
        self.page.evaluate(
            """async ([line, restart]) => {
                const panel = jupyterapp.shell.currentWidget, cell = panel.content.widgets[1].model.sharedModel;
                cell.setSource(cell.getSource().split('\\n#!')[0] + '\\n#!\\n' + line);
                await panel.context.save();
                if (restart) await panel.sessionContext.restartKernel();
                await jupyterapp.commands.execute('notebook:run-all-cells');
            }""",
            [parameters, restart],
        )

    def errors(self):
        return self.page.evaluate(
            """() => jupyterapp.shell.currentWidget.content.widgets.flatMap(c => c.model.outputs?.toJSON() ?? [])
                .filter(output => output.output_type == 'error' || output.name == 'stderr')"""
        )


def enter(box, words):
    box.fill(str(words))
    box.press("Enter")


@pytest.fixture(scope="module")
def session(browser, tmp_path_factory):
    home = tmp_path_factory.mktemp("lab")
    with lab.jupyterlab(browser, home) as jupyter, jupyter.run("my-plant") as page:
        yield Page(page, home / "workbooks")


@pytest.fixture
def user(session):
    yield session
    assert session.errors() == []
    expect(session.page.get_by_text("Something went wrong")).to_have_count(0)


def test_the_first_instruction_works_and_the_controls_fit_a_narrow_window(user):
    first = user.page.evaluate("jupyterapp.shell.currentWidget.content.widgets[0].model.sharedModel.getSource()")
    assert "Run All Cells" in re.search(r"\*\*(.*?)\*\*", first)[1]  # which is all that the fixture has done
    expect(user.verdict()).to_contain_text("Recommended.")
    assert user.section("tuning").locator(".tuner").bounding_box()["height"] < 600
    user.page.set_viewport_size({"width": 900, "height": 800})
    user.page.wait_for_timeout(500)
    parts = user.section("tuning").locator(".tuner").locator("label, select, .slider-container, .number input")
    boxes = [box for box in parts.evaluate_all("all => all.map(e => e.getBoundingClientRect())") if box["width"]]
    user.page.set_viewport_size({"width": 1280, "height": 800})
    assert len(boxes) > 25 and max(box["right"] for box in boxes) <= 900
    for n, a in enumerate(boxes):
        for b in boxes[:n]:
            across = min(a["right"], b["right"]) - max(a["left"], b["left"])
            down = min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])
            assert min(across, down) < 2, (a, b)


def test_a_decoupler_is_shown_saved_and_opened_with_its_settings(user):
    # A menu resets the sliders, and the browser's echoes of their old values must not undo that.
    user.choose("tuning", "design", "balchen")
    expect(user.verdict()).to_contain_text("kc 0.9945, ti 8. Loop 2: kc -0.1619, ti 14.4.")
    user.choose("tuning", "design", "tsay")
    # The inverse of the steady-state gain, with ones on its diagonal: 18.9/12.8 and 6.6/19.4.
    words = "reflux = 1 v1 + 1.477 v2; steam = 0.3402 v1 + 1 v2"
    expect(user.verdict()).to_contain_text(words)
    expect(user.section("files")).to_contain_text(words)
    expect(user.section("files")).not_to_contain_text("Changed by hand")
    user.saved("decoupled")
    assert float(user.settings("decoupled")[1]["to reflux"]) == pytest.approx(18.9 / 12.8)
    user.choose("top", "or from this folder", "decoupled.toml")
    expect(user.section("files")).to_contain_text(re.compile(f"“yours”.*{re.escape(words)}"))


def test_a_typed_plant_has_its_own_names_and_time_unit_and_is_what_save_as_saves(user):
    user.choose("model", "built-in plant", "wood-berry")
    expect(user.section("model").get_by_label("built-in plant")).to_have_value("wood-berry")
    user.resize(1, 1)
    expect(user.section("model")).to_contain_text("The time unit, min, is still that of wood-berry")
    user.type(element_1_1="2 exp(-3 s) / (40 s + 1)")
    expect(user.section("model")).to_contain_text("Choose the time unit")
    expect(user.box("input-1")).to_have_value("")
    user.choose("model", "time unit", "s")
    user.type(input_1="heater", output_1="oven")
    user.run_all('save_as = "mine"')
    expect(user.status()).to_contain_text("in mine.toml, and its settings in mine.csv")
    assert lb.load(user.folder / "mine.toml")(0.1j) == pytest.approx(HEATER(0.1j))
    (row,) = user.settings("mine")
    assert (row["input"], row["output"], row["time_unit"]) == ("heater", "oven", "s")
    assert float(row["repeats_per_minute"]) == pytest.approx(60 / float(row["ti"]))


def test_a_typed_plant_survives_a_smaller_grid_and_a_restart(user):
    user.choose("model", "built-in plant", "(blank)")
    expect(user.section("pairing")).to_contain_text("Every element of the plant is zero")
    user.resize(3, 3)
    user.type(element_1_1="1/(s+1)", element_3_1="0.1/(5s+1)", element_3_3="7/(3s+1)", element_2_2="2/(s+")
    user.resize(2, 2)
    user.resize(3, 3)
    expect(user.box("element-3-3")).to_have_value("7/(3s+1)")
    expect(user.section("tuning")).to_contain_text("Mend the model first. G row 2, column 2")
    expect(user.status()).to_contain_text("Not yet saved to a file")
    user.run_all(restart=True)
    expect(user.status()).to_contain_text("Your work is back")
    expect(user.box("element-3-1")).to_have_value("0.1/(5s+1)")
    expect(user.box("element-2-2")).to_have_value("2/(s+")
    user.choose("model", "built-in plant", "(blank)")
    expect(user.box("element-1-1")).to_have_value("")
    user.section("top").get_by_role("button", name="Undo").click()
    expect(user.box("element-3-3")).to_have_value("7/(3s+1)")


def test_a_crossed_design_opens_with_its_settings_and_is_not_crossed_again(user):
    lb.save(lb.load("wood-berry")[:, [1, 0]], user.folder / "crossed.toml")
    user.run_all('plant, pairing = "crossed.toml", [1, 0]')
    expect(user.section("pairing").get_by_label("control top by")).to_have_value("reflux")
    user.slider("ti₂", 9)
    expect(user.verdict()).to_contain_text(re.compile(r"Loop 2: kc \S+ ti 9\."))
    settings = re.search(r"Loop 1: .* ti 9\.", user.verdict().inner_text())[0]
    assert user.saved("tuned").plant.inputs == ("reflux", "steam")
    user.run_all('plant, pairing = "tuned.toml", [1, 0]')
    expect(user.status()).to_contain_text("paired already")
    expect(user.verdict()).to_contain_text(settings)
    expect(user.section("files").locator("tbody tr").first).to_contain_text(re.compile(r"top\s*reflux"))


def test_limits_are_in_the_valves_own_units(user):
    user.open(lb.matrix(HEATER, inputs=["valve"]), "limited")
    user.choose("tuning", "limited valves", "all")
    expect(user.verdict()).to_contain_text("The plant states no input spans, so these are estimated")
    user.type(input_1_span="100", output_1_span="50")
    expect(user.section("tuning")).to_contain_text("Input spans, as stated: valve 100.")
    user.choose("tuning", "limited valves", "all")
    expect(user.verdict()).to_contain_text("valve ±15 (span 100)")
    for label, value in (("minimum", 0), ("maximum", 100)):
        enter(user.section("tuning").get_by_label(label), value)
    expect(user.section("tuning")).to_contain_text("Give the operating point of valve")
    enter(user.section("tuning").get_by_label("operating point"), "98,5")
    # A step of 5 in the output needs 2.5 of the valve, which has 1.5 left.
    expect(user.verdict()).to_contain_text("valve -98.5 to +1.5")
    expect(user.verdict()).to_contain_text("Still at a limit when the run ends: valve")


def test_saving_tells_what_it_did_and_marks_an_unstable_design(user):
    user.open(HEATER, "twice")
    user.saved("twice")
    before = (user.folder / "twice.csv").read_bytes()
    user.slider("all gains", 5)
    expect(user.verdict()).to_contain_text("Unstable")
    user.save("twice")
    expect(user.status()).to_contain_text("Nothing was saved. twice.toml and twice.csv exist already.")
    assert "--force" not in user.status().inner_text() and (user.folder / "twice.csv").read_bytes() == before
    user.section("files").get_by_role("button", name="Replace").click()
    expect(user.status()).to_contain_text("This design is NOT STABLE, and both files say so.")
    assert (user.folder / "twice.toml").read_text("utf-8").startswith("# NOT STABLE")
    assert "It is not stable" in user.settings("twice")[0]["warnings"]


def test_a_fit_with_two_inputs_and_one_output_flows_down_to_its_files(user):
    true = lb.matrix([[3 * lb.delay(4) / (20 * lb.s + 1), -2 * lb.delay(2) / (10 * lb.s + 1)]])
    record = simulated_test(true, end=400, noise=0.002)
    table = np.column_stack([record.t, record.u, record.y])
    table[-5:, -1] = 900  # a broken sensor, which the window leaves out
    np.savetxt(user.folder / "log.csv", table, "%.4f", ",", header="time,steam,water,temperature", comments="")
    user.upload("record", "Open a record", user.folder / "log.csv")
    for column, role in (("steam", "input"), ("water", "input"), ("temperature", "output")):
        user.choose("record", column, role)
    enter(user.section("record").get_by_label("to", exact=True), 392)
    expect(user.section("record")).to_contain_text("Read 490 rows. Press Fit")
    user.section("record").get_by_role("button", name="Fit").click()
    expect(user.section("tuning")).to_contain_text("The plant is 1 × 2, and no output has an input to control it.")
    user.choose("pairing", "control temperature by", "water")
    expect(user.verdict()).to_contain_text("Loop 1: kc -")
    assert user.saved("fitted").plant(0).real == pytest.approx(-2, rel=0.02)
    assert lb.load(user.folder / "fitted-plant.toml").inputs == ("steam", "water")


def test_the_app_follows_another_plant_and_offers_its_files(browser, tmp_path):
    with lab.server(tmp_path, "serve", "my-plant") as address, lab.new_page(browser) as page:
        page.goto(address)
        user = Page(page, tmp_path)
        user.choose("model", "built-in plant", "vinante-luyben")
        expect(user.section("pairing")).to_contain_text("-2.2, 1.3")
        expect(user.verdict()).to_contain_text("Loop 1: kc -")
        expect(user.status()).to_contain_text("Not yet saved: your work is lost if you leave")
        expect(user.section("robustness")).to_contain_text("your present design")
        assert not [text for text in page.locator(".jp-OutputArea").all_inner_texts() if "reflux" in text]
        user.save("served")
        with page.expect_download() as download:
            user.section("files").get_by_text("Download served.toml").click()
        download.value.save_as(tmp_path / "served.toml")
    assert lb.load_design(tmp_path / "served.toml").plant(0.1j) == pytest.approx(lb.load("vinante-luyben")(0.1j))
