"""What the lesson on Jensen's thesis says, against its panels and against closed forms."""

import re

import nbformat
import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import brentq

import loopbook as lb
from lessons import answer_to, prose
from loopbook.analysis import dominance, interaction, transmittance
from loopbook.cli.notebooks import shipped
from loopbook.methods import jensen
from loopbook.papers import jensen as paper
from loopbook.papers.jensen.examples import TABLE_5_9, TABLES_5_4_AND_5_6, as_gains
from loopbook_widgets import JensenDominance, JensenInteraction, JensenLoci

COLUMN, EVAPORATOR = paper.COMPENSATED["wood-berry"], lb.load("evaporator")


def unstable_poles(panel):
    return panel.loop.stability().unstable_roots


def gains(panel):
    return np.array([settings.kc for settings in (panel.solution or panel.iterations).settings])


def diagonal_turns(panel):
    """Return the anticlockwise turns of each f_ii about the origin, mirror image included."""
    s = 1j * np.geomspace(1e-6, 1e5, 20_000)
    diagonal = 1 + np.diagonal(panel.loop.plant(s) @ panel.loop.controller(s), axis1=1, axis2=2)
    angles = np.unwrap(np.angle(diagonal), axis=0)
    return np.round((angles[-1] - angles[0]) / np.pi).tolist()


def run_alone(part):
    """Run the parameters, the imports and one part, and return the variables."""
    cells, sections = nbformat.read(shipped() / "jensen.ipynb", 4).cells, {"opening": []}
    sources = sections["opening"]
    for cell in cells:
        if cell.cell_type == "code":
            sources.append(cell.source)
        elif cell.source.startswith("## "):
            sources = sections.setdefault(cell.source.partition(".")[0], [])
    scope = {}
    for source in [*sections["opening"][:2], *sections[f"## Part {part}"]]:
        exec(source, scope)
    return scope


def solved(scope, name, check):
    """Return a folded solution, which must pass the check that the gap does not."""
    assert scope[check](scope[name]) == "Not written yet."
    cells = nbformat.read(shipped() / "jensen.ipynb", 4).cells
    (code,) = re.findall(rf"```python\n(def {name}.*?)```", "".join(cell.source for cell in cells), re.S)
    exec(code, scope)
    assert scope[check](scope[name]).startswith("Right")
    return scope[name]


def test_part_1_runs_alone_and_its_solution_gives_the_formulas_for_two_loops():
    scope = run_alone(1)
    four = solved(scope, "four_transmittances", "check_transmittances")
    assert "disturbance" in scope["check_transmittances"](lambda Q, Gd, gains: (*four(Q, Gd, gains)[:3], Gd))
    Q, Gd, (k1, k2) = COLUMN(0.2j), np.array([[0.3], [2j]]), (0.5, 0.1)
    determinant = np.linalg.det(np.eye(2) + Q * [k1, k2])
    direct, parallel, across, load = four(Q, Gd, [k1, k2])
    routes = (1 + k2 * Q[1, 1]) * Gd[0, 0] - k2 * Q[0, 1] * Gd[1, 0]
    numerators = [k1 * Q[0, 0], k1 * k2 * np.linalg.det(Q), k2 * Q[0, 1], routes]
    assert determinant * np.array([direct[0], parallel[0], across[0, 1], load[0, 0]]) == approx(numerators)
    load = four(paper.ONE_WAY(0), np.array([1, 0]), [1, 1])[3].real
    prose("jensen").says("cuts it to 0.51 there, but moves output 2 by −0.25", load)


def test_part_2_runs_alone_and_its_solution_passes():
    scope = run_alone(2)
    three_tests = solved(scope, "three_tests", "check_tests")
    assert scope["check_tests"](lambda F: three_tests(F.T)).startswith("Not yet")
    assert three_tests(np.array([[3, 6], [1, 4]])) == approx([2, 0.5, 0.5**0.5])


def test_part_3_runs_alone_and_its_solution_converges(capsys):
    scope, text = run_alone(3), prose("jensen")
    step = solved(scope, "next_gains", "check_step")
    assert scope["check_step"](lambda *arguments: step(*arguments, alpha=1)).startswith("Not yet")
    values, found = COLUMN(1j * np.geomspace(0.01, 10, 5000)), np.array([0.45, 0.12])
    for _ in range(12):
        found = step(values, found, 3)
    assert found == approx([0.508158, 0.0815563], rel=2e-3)
    crossover = -np.array([[[1, 0.5], [0.5, 1]]])
    first = step(crossover, np.array([0.5, 0.5]), 2, alpha=1)
    text.says("both gains to 0.429, and the second to 0.423", first[0], step(crossover, first, 2, alpha=1)[0])
    printed = capsys.readouterr().out
    text.holds("meets its tolerance, but at an unstable loop", "PI, thesis: unstable. At step" in printed)
    text.holds("wrecks the PD run", "PD, thesis: unstable. The iteration broke down" in printed)
    assert "PI, our solver: stable. The margins are met." in printed and scope["design"].met
    assert "], stable when sampled" in printed and "60.7], unstable when sampled" in printed
    assert "as printed: unstable" in printed and "shared:     stable" in printed
    slow = jensen.iterate(COLUMN, form="PD", tolerance=0.1, **scope["thesis"] | {"relaxation": 0.3})
    text.holds(r"does settle with $\alpha = 0.3$", slow.converged and slow.stable)


@answer_to("jensen", 1)
def test_the_crossed_pairing(answer):
    verdict = JensenInteraction(pairing="2, 1").verdict
    answer.says("index is $-0.78$", float(verdict.partition("Niederlinski ")[2].partition(". ")[0]))
    crossed = paper.FAST_CROSS[:, [1, 0]]
    answer.holds("no tuning", not any(lb.Loop(crossed, lb.diag([lb.pid(k, 5)] * 2)).stability() for k in (0.01, 0.3)))


@answer_to("jensen", 2)
def test_the_column_keeps_its_pairing(answer):
    panel = JensenInteraction(example="wood-berry")
    sizes, (diagonal, crossed) = panel._quotient.marks["κ"].y, panel._gains.marks["row"].y
    answer.says("between 0.49 and 0.53", sizes.min(), sizes.max())
    answer.holds("the diagonal one is always the larger", (diagonal > crossed).all())
    for panel.frequency in (0.003, 0.1, 0.5, 1):
        answer.holds("No.", "both favour top by reflux" in panel.verdict)


@answer_to("jensen", 3)
def test_one_way(answer):
    panel = JensenInteraction(example="one-way", output=2)
    answer.holds("as far as its own input does", panel._steps.marks["row"].y[:, -1] == approx(1, abs=1e-3))
    loci = [panel._array.marks[f"locus {i}"] for i in range(2)]
    for locus in loci:
        on_the_circle = np.hypot(locus.x - 0.5, locus.y) == approx(0.5)
        answer.holds("one half circle", on_the_circle and np.ptp(locus.x) > 0.9)


@answer_to("jensen", 4)
def test_the_first_band_to_touch(answer):
    panel = JensenDominance(gain=0.2)

    def loop_at(gain):
        panel.gain = gain
        return panel.loop

    edge = brentq(lambda gain: dominance.dominance(loop_at(gain)).column_ratio - 1, 0.2, 0.3, xtol=1e-5)
    ratios = dominance.ratios(np.eye(2) + edge * COLUMN(1j * np.geomspace(0.01, 3, 500)), "columns").max(axis=0)
    answer.holds("That of loop 2", ratios.argmax() == 1)
    answer.says("at a gain of 0.226", edge)
    answer.says("stable up to 0.33", brentq(lambda gain: loop_at(gain).roots(1)[0].real, 0.25, 0.4, xtol=1e-4))


@answer_to("jensen", 5)
def test_dominant_and_unstable(answer):
    panel = JensenDominance(design="identity", gain=0.15, by="rows")
    assert panel.verdict.count("passes") == 3
    answer.holds("starts to the left", panel._bands.marks["locus 1"].x[0] < -1 and diagonal_turns(panel) == [0, -1])
    answer.says("1 closed-loop pole is", unstable_poles(panel))


@answer_to("jensen", 6)
def test_the_evaporator_without_its_blend(answer):
    panel = JensenDominance(example="evaporator", by="rows")
    before, panel.k12 = dominance.dominance(panel.loop), 0
    after = dominance.dominance(panel.loop)
    answer.holds("Only the Perron test", panel.verdict.count("FAILS") == 2 and "Perron test: passes" in panel.verdict)
    answer.says("from 0.18 to 0.44", before.perron_radius, after.perron_radius)
    answer.says("from 0.81 to 1.44", before.row_index, after.row_index)


@answer_to("jensen", 7)
def test_duality(answer):
    rows, columns = (JensenDominance(example="evaporator", by=by)._indices.marks for by in ("rows", "columns"))
    w = rows["perron"].x
    transposed = (np.eye(3) + (EVAPORATOR @ paper.COMPENSATORS["evaporator"])(1j * w)).swapaxes(1, 2)
    answer.holds("The Perron radius", rows["perron"].y == approx(columns["perron"].y))
    answer.holds("by duality", rows["perron"].y == approx(dominance.perron_radius(transposed)))
    answer.holds("far above the limit", min(columns["ratio"].y[0], columns["pairs"].y[0, 0]) > 5)


@answer_to("jensen", 8)
def test_the_reactors_turns(answer):
    thesis, identity = (JensenDominance(example="unstable-reactor", design=name) for name in ("thesis", "identity"))
    answer.holds(
        "Two, anticlockwise, to make $Z = 0$", diagonal_turns(thesis) == [1, 1] and unstable_poles(thesis) == 0
    )
    answer.holds("only one does", diagonal_turns(identity) == [0, 1])
    answer.says("1 closed-loop pole is", unstable_poles(identity))
    answer.holds("passes for both", all("Perron test: passes" in panel.verdict for panel in (thesis, identity)))


@answer_to("jensen", 9)
def test_weak_coupling_of_the_gains(answer):
    before, after = JensenLoci(), JensenLoci(gain_margin2=1.5)
    first, second = gains(after) / gains(before)
    answer.holds("$k_2$ doubles", second == approx(2, abs=0.05))
    answer.says("falls by only 3 %", 100 * (1 - first))
    crossover = before.loop.margins()[0].phase_crossover
    answer.says("at 1.6 radians", crossover)
    answer.holds("little gain left", abs(gains(after)[1] * COLUMN(1j * crossover)[1, 1]) < 0.2)


@answer_to("jensen", 10)
def test_the_two_readings(answer):
    thesis, classical = JensenLoci(reading="thesis"), JensenLoci()
    answer.says("from 0.51 and 0.082 to 0.67 and 0.089", gains(thesis), gains(classical))
    margins, points = [margin.gain_up for margin in thesis.loop.margins()], jensen.nearest_points(thesis.loop)
    answer.holds("before it reaches the axis", (points.imag < 0).all() and (points.real < -1 / np.array(margins)).all())
    answer.says("margins are 3.98 and 3.48", margins)
    answer.says("the gains 0.56 and 0.085", as_gains(dict(TABLE_5_9)[3, 3]))


@answer_to("jensen", 11)
def test_a_request_that_is_not_met(answer):
    panel = JensenLoci(form="PI", gain_margin1=2, gain_margin2=2)
    answer.holds("the nearest design that it found", not panel.solution.met and "nearest" in panel.verdict)
    panel.set(phase_margin1=45, phase_margin2=45)
    answer.holds("Only the second", panel.solution.met)


@answer_to("jensen", 12)
def test_his_pi_iteration(answer):
    panel = JensenLoci(form="PI", reading="thesis")
    answer.says("3 closed-loop poles are", unstable_poles(panel))
    answer.holds("changed its sign", panel.iterations.converged and gains(panel)[1] < 0)


@answer_to("jensen", 13)
def test_the_third_loop_stands_alone(answer):
    before, after = (gains(JensenLoci(example="evaporator", gain_margin3=margin)) for margin in (4, 2))
    answer.says("It is 24.6", after[2])
    answer.holds("The others stay", after[:2] == approx(before[:2], rel=1e-4))
    answer.holds("Bottoms 2 reaches no output but its own", not EVAPORATOR(0.1j)[:2, 2].any())


def test_the_table_of_the_evaporators_signs():
    assert np.sign(EVAPORATOR(1e-3).real).tolist() == [[1, -1, 0], [-1, -1, 0], [-1, 1, -1]]


def test_the_numbers_of_part_1():
    text, G = prose("jensen"), paper.FAST_CROSS

    def size(w):
        return abs(interaction.quotient(G, w)[0])

    text.says("climbs from 0.5625 to 56.25", size(1e-6), size(1e6))
    text.says(r"at $\omega = 0.089$", brentq(lambda w: size(w) - 1, 0.01, 1))
    t = np.linspace(0, 10, 100_001)
    text.says("average 0.736 and the cross paths 1.35", 2 * np.mean(1 - np.exp(-t / 10)), 1.5 * np.mean(1 - np.exp(-t)))
    text.says(r"\lambda_{11} = -0.42", interaction.average_dynamic_gains(G)[0, 0])
    text.says("relative gain is 1.05", lb.rga(paper.ONE_WAY)[0, 0])
    across = transmittance.transmittances(lb.Loop(paper.ONE_WAY, 1), [0]).interaction[0].real
    text.says("output 2 by 0.25, while setpoint 2 moves output 1 by only 0.013", across[1, 0], across[0, 1])


def test_the_numbers_of_part_2():
    text, F = prose("jensen"), np.array([[3, 6], [1, 4]])
    text.says("eigenvalues are 2 and 5", np.sort(np.linalg.eigvals([[4, 1], [2, 3]])))
    text.says("ratio 2, and column 2 has 1.5", dominance.ratios(F, "rows")[0], dominance.ratios(F, "columns")[1])
    for words, by, ends in (("1/4 and 1/2", "rows", (1 / 4, 1 / 2)), ("1/3 and 2/3", "columns", (1 / 3, 2 / 3))):
        text.holds(words, [dominance.ratios(dominance.scaled(F, [1, d]), by).max() for d in ends] == approx([1, 1]))
    text.says("$x = 0.354$", dominance.perron_scaling(F)[1])
    text.says("} = 0.707$", dominance.perron_radius(F))
    peaks = dominance.peaks(paper.COUNTER_EXAMPLE)
    text.holds(r"N_{12} = 2.1 \times 2.1", peaks.row_index == approx(2.1**2) and not peaks.pairwise)
    text.says(r"\rho = 0.68", peaks.perron_radius)
    g11, g12, _ = EVAPORATOR(1e-9)[0].real
    text.says("g_{12}/g_{11} = -0.72", g12 / g11)


def test_the_case_for_davison_and_mans_index():
    def worst(dynamics):
        return np.linalg.eigvalsh(solve_continuous_lyapunov(np.transpose(dynamics), -np.diag([0, 1]))).max()

    text, together, alone = prose("jensen"), worst([[-2, 0], [-1, -2]]), worst([[-1, 0], [0, -2]])
    assert together == approx(np.linalg.eigvalsh([[1 / 32, -1 / 16], [-1 / 16, 1 / 4]]).max())
    text.says("that matrix, 0.267. With loop 2 alone the worst is 0.25", together, alone)
    text.says("worse by 7 %", 100 * (together / alone - 1))


def test_m_matrices_and_the_transfer_of_dominance():
    text, F = prose("jensen"), np.array([[3, 6], [1, 4]])
    comparison = dominance.comparison_matrix(paper.COUNTER_EXAMPLE)
    text.says("they are 1, 0.8 and 0.558", [np.linalg.det(comparison[:n, :n]) for n in (1, 2, 3)])
    for weights, words in (((1, 1), "| 0.4 | 2.4 and 2.5 |"), ((10, 1), "| 0.283 | 1.70 and 3.54 |")):
        scaling, _ = dominance.transfer_dominance(F, weights)
        text.says(words, scaling[1] / scaling[0], dominance.radii(dominance.scaled(F, scaling), "rows"))


def test_the_exact_slopes_of_problem_6():
    Q, k = EVAPORATOR(0.3j), np.array([1.0, -2, -3])
    S = np.linalg.inv(np.eye(3) + Q * k)
    changed = [1 / np.diag(np.linalg.inv(np.eye(3) + Q * (k + change))) for change in 1e-7 * np.eye(3)]
    slopes = np.transpose(changed - 1 / np.diag(S)) / 1e-7
    assert slopes == approx((S @ Q) * S.T / np.diag(S)[:, None] ** 2, abs=1e-6)


def test_the_plant_of_pure_delays():
    text, plant = prose("jensen"), lb.matrix([[1, 0.5], [0.5, 1]]) * lb.delay(1)

    def crossing(k):
        return transmittance.exact_loci(lb.Loop(plant, k), [np.pi])[0, 0].real

    text.says("that is $-0.625$: the margin is only 1.6", crossing(0.5), -1 / crossing(0.5))
    k = brentq(lambda k: crossing(k) + 0.5, 0.1, 0.6)
    text.says("$k = 0.423$", k)
    text.holds("3k^2 - 6k + 2 = 0", 3 * k**2 - 6 * k + 2 == approx(0, abs=1e-9))
    text.says("from 2.3 to 4.3", 1 / (1 / 3 + 0.1), 1 / (1 / 3 - 0.1))


def test_the_sampled_level():
    text, T = prose("jensen"), paper.PERIOD
    level = -EVAPORATOR[2, 2]
    a, sampled, shortcut = level(1).real.item(), lb.sample(level, T), jensen.hold_approximation(level, T)
    exact, overstated = (lb.Loop(model, 1).margins()[0].gain_up for model in (sampled, shortcut))
    text.says("$a = 0.0381$", a)
    text.says("= 49.2$", exact)
    text.says("here 2.95 radians", np.pi / T)
    text.says("= 2.47$", overstated / exact)
    text.holds(r"\frac{a}{w} - \frac{aT_s}{2}", lb.w_plane(sampled)(2j).item() == approx(a / 2j - a * T / 2))
    aliases = 1j * (1 + 2 * np.pi * np.arange(-5000, 5001) / T)
    text.holds(
        "the sum of the approximation", shortcut(aliases).sum() == approx(sampled(np.exp(1j * T)).item(), rel=1e-3)
    )


@pytest.mark.parametrize("printed", [row[1] for row in TABLES_5_4_AND_5_6])
def test_his_designs_on_the_shortcut_are_stable_when_sampled(printed):
    assert lb.Loop(paper.COMPENSATED["evaporator"], lb.diag(as_gains(printed))).stability().stable
