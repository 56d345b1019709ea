import re

import numpy as np
import pytest
from playwright.sync_api import expect

import lab
import loopbook as lb
from lab import type_in
from loopbook.methods.liu import dynamic_detuning
from loopbook.papers import liu

pytestmark = pytest.mark.xdist_group("browser")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def jupyter(browser, tmp_path_factory):
    with lab.jupyterlab(browser, tmp_path_factory.mktemp("lab")) as own:
        yield own


def opened(page, words):
    panel = lab.cell(page, words)
    box = panel.bounding_box()
    assert box["height"] <= lab.ROOM and box["x"] + box["width"] <= 1280
    expect(page.locator(".jp-OutputArea [data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)
    return panel, panel.locator(".verdict")


def test_liu_follows_a_drag(jupyter):
    with jupyter.run("liu") as page:
        panel, verdict = opened(page, "= Liu(")
        expect(verdict).to_contain_text("kC 0.2448, τI 5.458. Loop 2: kC -0.07225, τI 6.278")
        readout = lab.slide(panel, "λ₁", 0.25)
        expect(readout).to_have_value(re.compile(r"^0\.7\d?$"))
        design = dynamic_detuning.design(lb.load("wood-berry"), (float(readout.input_value()), 6))
        expect(verdict).to_contain_text(f"kC {design.settings[0].kc:.4g}, τI {design.settings[0].ti:.4g}")
        page.wait_for_timeout(500)
        # The last two curves are the outputs. Pixels are a straight-line function of the true response.
        pixels = [float(point.split(",")[1]) for path in lab.curves(panel)[-2:] for point in path[1:].split("L")]
        true = design.loop.simulate(liu.EXAMPLES["wood-berry"].scenario, np.linspace(0, 300, 601)).y.T.ravel()
        line = np.polyfit(true, pixels, 1)
        assert line[0] < -40 and np.abs(np.polyval(line, true) - pixels).max() < 1

        plane = panel.locator(".bqplot.figure").nth(3)
        box = plane.bounding_box()
        lab.drag(page, plane.locator(".object_grp .dot").last, box["x"] + box["width"] - 20, box["y"] + 12)
        expect(verdict).to_contain_text("Unstable")
        expect(readout).to_have_value(re.compile(r"^[23]\d(\.\d+)?$"))


def test_keys_a_pin_and_a_reading(jupyter):
    with jupyter.run("basics") as page:
        panel, verdict = opened(page, "= basics(")
        panel.get_by_text("pin", exact=True).click()
        lab.control(panel, "gain").locator(".noUi-handle").press("ArrowRight")
        expect(lab.control(panel, "gain").locator("input")).to_have_value("2.6")
        expect(verdict).to_contain_text("Gain margin 3.02;")  # 5π/(2.6 × 2)
        expect(verdict).to_contain_text("Pinned, with gain kc 2.5: Stable. Gain margin 3.14;")
        figure = panel.locator(".bqplot.figure").first
        x, y = figure.locator("path.line").nth(1).evaluate(lab.MIDDLE_OF_A_PATH)
        page.mouse.move(x, y - 20)
        page.mouse.move(x, y, steps=20)
        figure.locator(".object_grp .dot").first.wait_for(state="attached")
        page.mouse.move(x + 6, y, steps=3)
        expect(
            page.get_by_text(re.compile(r"^y: time [23]\d(\.\d)? min, output 1$")).locator("visible=true")
        ).to_have_count(1)


def test_the_smith_predictor_fails_with_a_shorter_dead_time(jupyter):
    with jupyter.run("structures") as page:
        panel, verdict = opened(page, "panel = explore(")
        expect(verdict).to_contain_text("IAE 12.")
        lab.slide(panel, "real dead time", 0)
        expect(verdict).to_contain_text("Smith: Unstable")


def test_choosing_follows_the_ms_and_the_error(jupyter):
    with jupyter.run("choosing") as page:
        panel, verdict = opened(page, "panel = Choosing(")
        lab.slide(panel, "Ms asked for", 1)
        expect(verdict).to_contain_text("with F = 1.8")
        lab.control(panel, "model error in").locator("select").select_option("cross gains up, direct down")
        type_in(panel, "error, %", 20)
        expect(verdict).to_contain_text("Unstable")


def test_the_tanks_zero_crosses_as_the_valves_are_dragged(jupyter):
    with jupyter.run("tanks") as page:
        panel, verdict = opened(page, "panel = Tanks(")
        expect(verdict).to_contain_text("should be diagonal")
        plane = panel.locator(".bqplot.figure").first
        box = plane.bounding_box()
        lab.drag(page, plane.locator(".object_grp .dot").last, box["x"] + 110, box["y"] + 130)
        expect(verdict).to_contain_text("should be crossed")


def test_commissioning_follows_a_dragged_limit(jupyter):
    with jupyter.run("commissioning") as page:
        panel, verdict = opened(page, "panel = Commissioning(")
        expect(verdict).to_contain_text("until 28 min after the setpoint returns")
        lab.control(panel, "anti-windup").locator("select").select_option("every loop")
        expect(verdict).to_contain_text("IAE 33.3, 11.2")
        valves = panel.locator(".bqplot.figure").nth(2)
        box = valves.bounding_box()
        lab.drag(page, valves.locator(".object_grp .dot").last, box["x"] + box["width"] - 40, box["y"] + 12)
        expect(verdict).to_contain_text("never meets a limit")
        expect(lab.control(panel, "limit ±").locator("input")).to_have_value(re.compile(r"^0\.3\d*$"))


def test_start(jupyter):
    with jupyter.run("start") as page:
        panel, verdict = opened(page, "= Start(")
        lab.slide(panel, "coupling", 0)
        expect(verdict).to_contain_text("Together: Unstable")


def test_balchen_reveals_the_instability(jupyter):
    with jupyter.run("balchen") as page:
        panel, verdict = opened(page, "= Balchen(")
        before = lab.curves(panel)
        lab.control(panel, "delays").locator("select").select_option(label="exact")
        expect(verdict).to_contain_text("With exact delays: Unstable")
        lab.control(panel, "delays").locator("select").select_option(index=0)
        expect(verdict).to_contain_text("On the paper's M")
        for label in ("ζ₂", "ζ₃"):
            type_in(panel, label, 1)
            expect(lab.control(panel, label)).to_contain_text("GM 4.58")
        expect(verdict).to_contain_text("ΔK 6.65 dB, Δψ 49.3°")
        lab.slide(panel, "ζ₃", 0)
        expect(verdict).to_contain_text("Unstable")
        assert lab.curves(panel) != before


def test_mayne_finds_the_fault(jupyter):
    with jupyter.run("mayne") as page:
        panel, verdict = opened(page, "= Mayne(")
        lab.slide(panel, re.compile("^gain$"), 1)
        expect(verdict).to_contain_text("No fault: UNSTABLE")
        type_in(panel, "times", -1)
        expect(verdict).to_contain_text("No fault: stable")
        lab.control(panel, "step").locator("select").select_option(index=1)
        expect(verdict).to_contain_text("Loop 2 sees")
        panel.get_by_text("transducer 1 fails").click()
        expect(verdict).to_contain_text("transducer 1: stable, gain margin 2.")


def test_tsay_follows_the_point(jupyter):
    with jupyter.run("tsay") as page:
        panel, verdict = opened(page, "= Tsay(")
        plane = panel.locator(".bqplot.figure").first
        box = plane.bounding_box()
        lab.drag(page, plane.locator(".object_grp .dot").last, box["x"] + 0.7 * box["width"], box["y"] + 40)
        expect(verdict).to_contain_text("Unstable: 2")
        page.wait_for_timeout(1000)
        assert 30 < float(lab.control(panel, "P₂₁").locator("input").input_value()) < 55


def test_jensens_three_panels(jupyter):
    with jupyter.run("jensen") as page:
        panel, verdict = opened(page, "= JensenInteraction(")
        lab.slide(panel, "frequency", 0.8)
        expect(verdict).to_contain_text("They disagree")
        panel, verdict = opened(page, "= JensenDominance(")
        lab.slide(panel, "gain on every loop", 1)
        expect(verdict).to_contain_text("Perron test: FAILS")
        panel, verdict = opened(page, "= JensenLoci(")
        type_in(panel, "gain margin 1", 4)
        expect(verdict).to_contain_text("Gain margins 4, 3")
        type_in(panel, "gain margin 2", 2)
        expect(verdict).to_contain_text("kc 0.4941. Loop 2: kc 0.1429")
        lab.slide(panel, "gain margin 1", 0.7)
        expect(verdict).to_contain_text(re.compile(r"Gain margins 8\.\d+, 2;"))
        panel, verdict = opened(page, 'JensenLoci(form="PI")')
        panel.get_by_label("margin", exact=True).select_option(label="nearest to −1 (thesis)")
        expect(verdict).to_contain_text("The thesis' iteration has failed.")


def test_serve_shows_an_app_without_code(browser, tmp_path):
    with lab.server(tmp_path, "serve", "liu") as address:
        page = lab.new_page(browser)
        page.goto(address)
        panel = page.locator(".loopbook").first
        expect(panel.locator(".verdict")).to_contain_text("kC 0.2448")
        type_in(panel, "λ₁", 5)
        type_in(panel, "λ₂", 3)
        expect(panel.locator(".verdict")).to_contain_text("kC 0.1807, τI 6.905")
        assert not re.search("import loopbook|the first cell|the cell again", page.inner_text("body"))
        page.get_by_role("link", name="Basics").first.click()
        expect(page.get_by_role("heading", name="Basics: from one loop to many")).to_be_visible(timeout=120_000)
        expect(page.locator(".loopbook .verdict").first).to_be_visible(timeout=120_000)
        assert "▸" not in page.inner_text("body")
        assert page.request.get(f"{address}/?workbook=../liu").status == 404
        page.close()
