"""The controls as a user meets them, on one page of JupyterLab."""

import re

import nbformat
import pytest
from playwright.sync_api import expect

import lab
from lab import type_in

pytestmark = pytest.mark.xdist_group("browser")
expect.set_options(timeout=60_000)

# The tallest panels are here. test_browser.py measures each of the others in its workbook.
PANELS = {
    "start": "Start()",
    "liu": "Liu(form='PID', lambda1=5, lambda2=3)",
    "tsay": "Tsay()",
    "mayne": "Mayne(example='three-heaters', step=3, gain_margin=2.5)",
    "balchen": "Balchen()",
    "commissioning": "Commissioning(anti_windup='every loop')",
    "dominance": "JensenDominance(example='evaporator')",
}


@pytest.fixture(scope="module")
def page(browser, tmp_path_factory):
    home = tmp_path_factory.mktemp("controls")
    (home / "workbooks").mkdir()
    sources = ["from loopbook_widgets import *", *(f"{code}  # {name}" for name, code in PANELS.items())]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, sources)], metadata=kernel)
    nbformat.write(notebook, home / "workbooks" / "panels.ipynb")
    with lab.jupyterlab(browser, home) as jupyter, jupyter.run("panels") as own:
        own.set_viewport_size({"width": 1280, "height": 720})
        yield own


def opened(page, name):
    panel = lab.cell(page, f"# {name}")
    assert_fits(panel)
    return panel, panel.locator(".verdict")


def assert_fits(panel):
    box, room = panel.bounding_box(), panel.page.locator(".jp-WindowedPanel-outer").bounding_box()
    assert box["height"] <= room["height"] and box["x"] + box["width"] <= 1280


def box_of(panel, label):
    return lab.control(panel, label).locator("input")


def menu_of(panel, label):
    return lab.control(panel, label).locator("select")


def test_a_typed_value_is_taken_exactly_or_refused_in_words(page):
    panel, verdict = opened(page, "start")
    refusal = panel.locator(".refusal")
    expect(type_in(panel, "coupling", "−2")).to_have_value("-2")
    expect(verdict).to_contain_text("Together: Unstable")
    expect(type_in(panel, "coupling", "0")).to_have_value("0")
    expect(verdict).to_contain_text("Together: Stable. Gain margins 3, 3;")
    expect(type_in(panel, "gain margin", "2,5")).to_have_value("2.5")
    expect(verdict).to_contain_text("Alone: Stable. Gain margins 2.5, 2.5;")
    for typed, cause in (("40", "from 1.2 to 12"), ("3x", "not a number"), ("2,500", "could be 2500 or 2.500")):
        box = type_in(panel, "gain margin", typed)
        expect(refusal).to_contain_text(cause)
        expect(box).to_have_value("2.5")
    box = type_in(panel, "gain margin", "2.501")
    expect(refusal).to_have_count(0)
    type_in(panel, "coupling", 1.1)
    expect(verdict).to_contain_text("doubles every 47 min")  # ln 2/s, where 10 s exp(2s) = (√1.1 − 1) 10π/4/2.501
    expect(box).to_have_value("2.501")


def test_quick_keys_go_as_far_as_slow_ones(page):
    panel, verdict = opened(page, "liu")
    expect(verdict).to_contain_text("τD is negative (-1.95)")
    handle, box = lab.control(panel, "λ₂").locator(".noUi-handle"), box_of(panel, "λ₂")
    for _ in range(8):
        before = box.input_value()
        handle.press("ArrowLeft")
        expect(box).not_to_have_value(before)
    after_slow_keys = box.input_value()
    assert float(after_slow_keys) == pytest.approx(3 / 144**0.08, rel=0.03)
    for key, value in (("ArrowRight", "3"), ("ArrowLeft", after_slow_keys)):
        for _ in range(8):
            page.keyboard.down(key)  # as if held
        page.keyboard.up(key)
        expect(box).to_have_value(value)
    page.wait_for_timeout(500)
    expect(box).to_have_value(after_slow_keys)


def test_tsay(page):
    panel, verdict = opened(page, "tsay")
    expect(type_in(panel, "P₂₁", "−6,96")).to_have_value("-6.96")
    expect(panel).to_contain_text(re.compile(r"ωe 29\.9.*ωo 29\.9"))
    menu_of(panel, "snap").select_option("high")
    expect(verdict).to_contain_text("Stable")
    type_in(panel, "P₁₁", 180)
    expect(box_of(panel, "P₂₁")).to_have_value("-105")
    expect(box_of(panel, "P₁₁")).to_have_value("180")
    expect(verdict).to_contain_text("Poles -22.6, -39.7 ± 85.6j; damping ratio 0.42.")
    type_in(panel, "P₁₁", 400)
    expect(panel).to_contain_text("The point (400, -233.3) is off the plot.")
    expect(panel).to_contain_text("2 off the plot")
    type_in(panel, "P₁₁", 90)
    type_in(panel, "K: gain", 0)
    expect(verdict).to_contain_text("With a gain of 0 at stage 1")
    type_in(panel, "K: gain", 100)
    menu_of(panel, "snap").select_option("off")
    menu_of(panel, "stage").select_option("2")
    expect(verdict).to_contain_text("✔ Loops closed: 1, 2.")
    type_in(panel, "P₁₂", 1)
    expect(verdict).to_contain_text(re.compile(r"⚠ Loops closed: 1, 2\. Stable\..*Not stable with only loops \(2\)"))
    assert_fits(panel)
    # Each example gives the sliders another number of stops.
    for example, label, value in (("boiler", "k₁", "0.8"), ("tsay-1", "P₂₁", "-52.5"), ("umist-column", "P₁₁", "-38")):
        menu_of(panel, "example").select_option(example)
        expect(box_of(panel, label)).to_have_value(value)
        page.wait_for_timeout(700)
        assert box_of(panel, label).input_value() == value


def test_maynes_box_shows_the_true_margin_and_takes_one_when_there_is_none(page):
    panel, verdict = opened(page, "mayne")
    margin = box_of(panel, "gain margin")
    for words in ("transducer 1", "transducer 2", "also all at once"):
        panel.get_by_label(words).click()
    expect(verdict).to_contain_text("all at once: UNSTABLE, with a pole at")
    expect(margin).to_have_value("none")
    assert_fits(panel)
    type_in(panel, "gain margin", 2.5)
    expect(box_of(panel, re.compile("^gain$"))).to_have_value("1.047")
    menu_of(panel, "example").select_option("hidden-zero")
    for words in ("transducer 1 fails", "transducer 2 fails"):
        panel.get_by_label(words).click()
    type_in(panel, re.compile("^gain$"), 0.02)
    expect(margin).to_have_value("51")  # the ultimate gain is 1.02
    type_in(panel, "times", -1)
    expect(margin).to_have_value("∞")


@pytest.mark.parametrize(
    ("name", "menu", "preset", "label"),
    [("balchen", "design", "nominal (figure 5)", "ζ₁"), ("dominance", "compensator", "thesis", "K12")],
)
def test_a_menu_says_that_its_preset_was_changed_and_restores_it(page, name, menu, preset, label):
    panel, verdict = opened(page, name)
    chosen, box = menu_of(panel, menu).locator("option:checked"), box_of(panel, label)
    value, words = box.input_value(), verdict.text_content()
    lab.slide(panel, label, 0.9)
    expect(chosen).to_have_text(f"{preset}, changed")
    expect(verdict).not_to_have_text(words)
    menu_of(panel, menu).select_option(preset)
    expect(box).to_have_value(value)
    expect(verdict).to_have_text(words)
    expect(chosen).to_have_text(preset)
    expect(menu_of(panel, menu)).not_to_contain_text("changed")


def test_commissioning_names_a_missed_setpoint_and_the_kind_of_limit(page):
    panel, verdict = opened(page, "commissioning")
    type_in(panel, "limit ±", 0.15)
    expect(verdict).to_contain_text("⚠ top gets to 0.958, not 1")
    type_in(panel, "limit ±", 0.35)
    panel.get_by_label("slow valve").click()
    expect(verdict).to_contain_text("at its rate limit")
    expect(verdict).to_contain_text("Overshoot 2 %")
    assert_fits(panel)
