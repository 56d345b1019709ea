import io
import json
import re
from pathlib import Path

import nbformat
import pytest
from matplotlib.figure import Figure

import loopbook as lb
from lessons import answers
from loopbook.cli import main
from loopbook.cli.menus import already_run
from loopbook.cli.notebooks import WORKBOOKS, shipped
from loopbook.papers import PAPERS
from loopbook.papers.results import results_in
from loopbook.tuning.scaled_ms import scaled_peak_sensitivity
from pictures import shows_data
from plants import distillation_column


def run(folder, name, last_cell, **parameters):
    """Run a workbook with one more cell, and return the exit status and the executed notebook."""
    book = nbformat.read(shipped() / f"{name}.ipynb", 4)
    book.cells.append(nbformat.v4.new_code_cell(last_cell))
    nbformat.write(book, folder / "in.ipynb")
    options = [word for key, value in parameters.items() for word in ("-p", key, str(value))]
    status = main(["run", str(folder / "in.ipynb"), *options, "-o", str(folder / "out.ipynb")])
    return status, None if status else nbformat.read(folder / "out.ipynb", 4)


GAINS = "[c.kc for c in {}.settings]"
MARGINS = "[method.analyze(panel.loop).margins.gain_db]"
PLANE = "paper.EXAMPLES[example].stages()[stage - 1].plane()"
PANEL = r'^panel = (?!Workbench)|^panel.section\("tuning"\)'
ROOT = f"[{PLANE}.roots(panel.x, panel.y)[0].real, panel.loop.stability().unstable_roots]"
CASES = [
    ("start", {"coupling": 0}, "[panel.loop.margins()[0].gain_up]", [3]),
    ("basics", {"gain": 5, "delay": 1}, "[panel.loop.margins()[0].gain_up]", [3.1416]),
    ("liu", {}, GAINS.format("design") + " + " + GAINS.format("panel.design"), [0.24480, -0.07225] * 2),
    (
        "liu",
        {"example": "vinante-luyben", "lambda1": 2, "lambda2": 0.7, "decouple": True},
        GAINS.format("design"),
        [1.88165, 7.77508],
    ),
    ("balchen", {}, "[panel.loop.stability().unstable_roots]", [2]),
    ("balchen", {"zeta1": 0.48456, "zeta2": 0.90682, "zeta3": 0.90682, "delays": "exact"}, MARGINS, [5.340]),
    ("mayne", {}, "[method.seen_zeros(lb.Loop(G, 0), 0)[0].real, second.verdict.secure]", [1, 1]),
    (
        "mayne",
        {"example": "wood-berry", "step": 2, "gain_margin": 4},
        "[first.loop.margins()[2].gain_up >= 3.999, len(closing.seen)]",
        [1, 3],
    ),
    ("tsay", {}, ROOT, [-30.891044, 0]),
    (
        "tsay",
        {"example": "gas-turbine", "stage": 2, "x": 1.5},
        f"[max(r.real for r in {PLANE}.roots(panel.x, panel.y) if r.imag)]",
        [-1.546613],
    ),
    ("jensen", {}, GAINS.format("panel.solution"), [0.672506, 0.0887394]),
    (
        "jensen",
        {"form": "PI", "gain_margin1": 2, "gain_margin2": 2, "phase_margin": 45},
        GAINS.format("panel.solution"),
        [1.0013, 0.0682987],
    ),
    ("commissioning", {"anti_windup": "every loop"}, "panel.response.iae", [33.331, 11.179]),
    ("structures", {"lambda_": 5, "dead_time": 11}, "[panel.loop.peak_sensitivity('y')]", [1.7751]),
    ("my-paper", {"plant": "ogunnaike-ray"}, "[panel.F, *kc]", [2.150, 1.508, -0.2947, 2.632]),
    ("choosing", {"example": "unstable", "method": "jensen"}, "[len(designs), peaks.robust_performance]", [2, 5.782]),
    (
        "tanks",
        {"gamma1": 0.43, "gamma2": 0.34},
        "[survey.rga[0, 0], *survey.pairing, *hard_y[-1].round(1)]",
        [-0.6357, 1, 0, 1, 0],
    ),
    ("my-plant", {}, "[panel.comparison.designs['blt'].settings[0].kc, panel.method == 'optimal']", [0.375, 1]),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "parameters", "expression", "expected"), CASES)
def test_the_numbers_and_the_pictures(tmp_path, name, parameters, expression, expected):
    status, book = run(tmp_path, name, f"print([float(value) for value in {expression}])", **parameters)
    assert status == 0 and json.loads(book.cells[-1].outputs[0].text) == pytest.approx(expected, rel=5e-4)
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    (panel,) = [cell for cell in book.cells if re.search(PANEL, cell.source, re.M)]
    assert results_in(output.get("data", {}) for output in outputs)
    assert "image/png" in panel.outputs[-1].data
    pictures = [output.data for output in outputs if "image/png" in output.get("data", {})]
    assert not [picture["text/plain"] for picture in pictures if not shows_data(picture["image/png"])]


# Besides the cell of results, a paper's workbook needs these cells to compute them.
NEEDED = re.compile(r"^import numpy|^panel = |^lb\.results", re.M)
MINE = lb.matrix(lb.parse("exp(-20 s)/(300 s + 1)") * lb.matrix([[-2, 1], [0.5, 3]]), time_unit="s")


def results_for(name, plant, monkeypatch):
    """Return the panel and the results of a paper's workbook, without running its lesson."""
    scope, results = {}, {}
    monkeypatch.setattr(lb, "results", results.update, raising=False)
    for cell in nbformat.read(shipped() / f"{name}.ipynb", 4).cells:
        if "parameters" in cell.metadata.get("tags", []):
            exec(f"{cell.source}\nplant = {plant!r}", scope)
        elif cell.cell_type == "code" and NEEDED.search(cell.source):
            exec(cell.source, scope)
    return scope["panel"], results


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS)
def test_a_papers_workbook_takes_a_plant_file(name, tmp_path, monkeypatch):
    lb.save(MINE, tmp_path / "mine.toml")
    panel, results = results_for(name, str(tmp_path / "mine.toml"), monkeypatch)
    assert panel.loop.plant(0.01j) == pytest.approx(MINE(0.01j)) and results["stable"]
    if name in ("liu", "jensen"):  # the results alone rebuild the loop
        loop = lb.Loop(MINE, lb.diag([lb.pid(kc, ti) for kc, ti in zip(results["kc"], results["ti"])]))
        assert loop.peak_sensitivity() == pytest.approx(results["ms"])
    else:
        assert results["ms"] != pytest.approx(results_for(name, "", monkeypatch)[1]["ms"])


@pytest.mark.parametrize(
    ("name", "plant", "reason"),
    [
        ("liu", "ogunnaike-ray", "2 × 2"),
        ("liu", "crossed.toml", "Niederlinski's index is -0.99"),
        ("balchen", "crossed.toml", "Pair the inputs differently"),
        ("balchen", "unstable-reactor", "needs a stable plant"),
        ("mayne", "evaporator", "an integrator"),
        ("tsay", "unstable-reactor", "needs a stable plant"),
        ("jensen", "no-such-plant", "neither a file nor a built-in"),
    ],
)
def test_a_plant_that_does_not_suit_gets_the_reason(name, plant, reason, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lb.save(lb.load("wood-berry")[:, [1, 0]], "crossed.toml")
    with pytest.raises(lb.LoopbookError, match=reason):
        results_for(name, plant, monkeypatch)


def test_my_paper_is_short_and_has_its_own_method():
    cells = nbformat.read(shipped() / "my-paper.ipynb", 4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    assert len(code.splitlines()) < 60 and "loopbook.methods" not in code and "lb.tune" not in code


@pytest.mark.parametrize(("axes", "curve"), [(False, []), (True, []), (True, [0, 1, 0])])
def test_the_check_of_pictures_fails_without_a_curve(axes, curve):
    figure = Figure()
    if axes:
        figure.add_subplot(title="Step response").plot(curve, label="y")
        figure.legend()
    figure.savefig(png := io.BytesIO())
    assert shows_data(png.getvalue()) == bool(curve)


@pytest.mark.slow
def test_my_plant_from_a_file_to_saved_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lb.save(lb.load("vinante-luyben")[:, [1, 0]], "column.csv")
    status, _ = run(tmp_path, "my-plant", "", plant="column.csv", pairing=[1, 0], save_as="chosen")
    assert (
        status == 0
        and scaled_peak_sensitivity(lb.load_design("chosen.toml")) <= 2
        and (tmp_path / "chosen.csv").exists()
    )


@pytest.mark.slow
def test_my_plant_takes_state_space(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a, b, c = distillation_column()
    status, _ = run(tmp_path, "my-plant", "", A=a.tolist(), B=b.tolist(), C=c.tolist(), save_as="chosen")
    loop = lb.load_design("chosen.toml")
    assert status == 0 and loop.plant(0)[1, 0] == pytest.approx(1.0846, abs=1e-4) and loop.stability().stable


@pytest.mark.slow
def test_an_error_in_a_callback_fails_the_run(tmp_path, capsys):
    fault = "method.design = lambda *a, **k: 1 / 0\npanel.controls['lambda1'].value = 3"
    assert run(tmp_path, "liu", fault)[0] == 1 and "ZeroDivisionError" in capsys.readouterr().err


@pytest.mark.slow
def test_the_report_needs_no_network(tmp_path):
    assert main(["run", "liu", "-o", str(tmp_path / "report.html")]) == 0
    page = (tmp_path / "report.html").read_text()
    pictures = re.findall(r'data:image/png;base64,([^"]*)', page)
    assert len(pictures) >= 4 and all(map(shows_data, pictures)) and "<math" in page and "0.2448" in page
    assert not re.search(r"https?:|<script|<link|\$\$", page)


@pytest.mark.parametrize("name", WORKBOOKS)
def test_a_workbook_is_committed_clean(name):
    book = nbformat.read(shipped() / f"{name}.ipynb", 4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in book.cells)
    assert sum("parameters" in cell.metadata.get("tags", []) for cell in book.cells) == 1


@pytest.mark.parametrize("name", WORKBOOKS)
def test_every_folded_answer_has_a_test(name):
    tests = "".join(path.read_text(encoding="utf-8") for path in Path(__file__).parent.glob("test_*_lesson.py"))
    tested = {int(number) for number in re.findall(rf'@answer_to\("{name}", (\d+)\)', tests)}
    assert tested == set(range(1, len(answers(name)) + 1))


@pytest.mark.parametrize("name", WORKBOOKS)
def test_a_workbook_says_under_its_title_how_to_run_it_except_where_it_runs_by_itself(name):
    opening = nbformat.read(shipped() / f"{name}.ipynb", 4).cells[0].source
    assert "Run ▸ Run All Cells" in " ".join(opening.split("\n\n")[:3])
    assert "▸" not in already_run(opening)
