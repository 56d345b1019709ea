"""What the paper prints, beside what the library computes."""

import numpy as np

from loopbook.analysis import dominance, interaction, transmittance
from loopbook.analysis.frequency import frequency_response, steady_gain
from loopbook.analysis.loop import Loop
from loopbook.display import text
from loopbook.methods import exact_loci as method
from loopbook.methods.margin_solver import solve
from loopbook.model.anatomy import terms_of
from loopbook.model.building import diag
from loopbook.model.sampling import sample, w_plane
from loopbook.numerics import growing_poles, numerator_polynomial
from loopbook.papers import plants
from loopbook.papers.jensen.examples import (
    COMPENSATED,
    COMPENSATORS,
    COUNTER_EXAMPLE,
    FAST_CROSS,
    ONE_WAY,
    PERIOD,
    TABLE_5_9,
    TABLES_5_4_AND_5_6,
    UNBALANCED,
    as_gains,
)
from loopbook.papers.ledger import Ledger


def _chapters_2_to_4(ledger: Ledger) -> None:
    w = np.array([0.0, 0.3, 2.0])
    x = 1j * w
    error = np.abs(interaction.quotient(ONE_WAY, w)[:, 0] - 0.05 * (x + 1) ** 2 / (20 * x**2 + 12 * x + 1)).max()
    ledger.statement("agrees", "eq 2.23", "quotient, error", ".05(s+1)²/(20s²+12s+1)", error, error < 1e-12)
    ledger.agrees("eq 2.23", "1/μ22 at steady state", ".95", 1 / interaction.rga(ONE_WAY)[1, 1])
    ledger.agrees("eq 2.27", "RGA, first row", "2.29, -1.29", interaction.rga(FAST_CROSS)[0])
    ledger.agrees("eq 2.27", "ADGA, first row", "-.42, 1.42", interaction.average_dynamic_gains(FAST_CROSS)[0])
    index = interaction.niederlinski(FAST_CROSS[:, [1, 0]])
    ledger.statement("agrees", "section 2.5", "Niederlinski index of the ADGA pairing", "unstable", index, index < 0)
    ledger.unverifiable("eq 2.28", "RGA of the turbo-alternator", "1.0235", "The model is not printed.")

    loop, x = Loop(plants.OGUNNAIKE_RAY, diag([1, -0.2, 2])), 0.2
    gain = transmittance.loop_gain(loop, x)
    closed = np.linalg.solve(np.eye(3) + gain, gain)
    error = max(abs(transmittance.by_order(loop, x, i, j).sum() - closed[i, j]) for i, j in np.ndindex(3, 3))
    ledger.statement("agrees", "eq 2.4", "closed loop as minors, error", "exact", error, error < 1e-12)
    note = "The minors of eq 2.4 are checked in its place."
    ledger.statement("misprint", "table 2.1", "r23", "k1 k2 for k1 k3", error, error < 1e-12, note)
    q, k = frequency_response(COMPENSATED["wood-berry"], x), np.array([0.5, 0.1])
    locus = transmittance.exact_loci(Loop(COMPENSATED["wood-berry"], diag(k)), x)[0]
    errors = [
        abs(k[0] * (q[0, 0] + sign * k[1] * q[0, 1] * q[1, 0] / (1 + k[1] * q[1, 1])) - locus) for sign in (1, -1)
    ]
    holds = errors[1] < 1e-12 < errors[0]
    ledger.statement("misprint", "eqs 4.3, 4.4", "error with +, −", "+", errors, holds, "Eq 5.12 has the minus.")

    tests = dominance.peaks(COUNTER_EXAMPLE)
    note = "For more than two loops it is only sufficient: this 3 × 3 fails it, yet is an M-matrix."
    values, holds = [tests.row_index, tests.column_index, tests.perron_radius], tests.m_matrix and not tests.pairwise
    ledger.statement(
        "differs", "section 3.1", "row N, column N, Perron radius", "tests are equivalent", values, holds, note
    )
    tests = dominance.dominance(Loop(UNBALANCED, 1))
    holds = tests.pairwise and not tests.diagonal
    ledger.statement("agrees", "eq 3.10", "peak of N12", "matrix, not diagonally, dominant", tests.row_index, holds)
    q = np.array([[3.0, 6], [1, 4]])
    ledger.agrees("eq 3.18", "q12, q21", "2.12, 2.83", dominance.scaled(q, dominance.perron_scaling(q)).ravel()[1:3])
    equal, unequal = (dominance.scaled(q, dominance.transfer_dominance(q, b)[0]).ravel()[1:3] for b in ((1, 1), (2, 1)))
    ledger.misprint("eq 3.19", "q12, q21", "2.50, 2.40", "2.40, 2.50", equal)
    ledger.agrees("eq 3.20", "q12, q21", "2.14, 2.80", unequal, "With β = (2, 1); our copy reads (2, .1).")


def _wood_berry(ledger: Ledger) -> None:
    plant = COMPENSATED["wood-berry"]
    for wanted, printed in TABLE_5_9:
        loop = Loop(plant, diag(as_gains(printed)))
        note = f"The printed gains really have the margins {text([m.gain_up for m in loop.margins()], 3)}."
        note += " The row is printed as (3, 4), very probably a slip." * (wanted == (3, 3))
        ledger.differs(
            "table 5.9", f"gains for margins {wanted}", printed, [c.kc for c in solve(plant, wanted).settings], note
        )
    peaks = [dominance.dominance(Loop(plant, diag(as_gains(printed)))).row_index for _, printed in TABLE_5_9]
    ledger.statement("agrees", "table 5.9", "peak of N12", "dominant", peaks, max(peaks) < 1)
    limits = [own[0][1] for own in dominance.gain_ranges(plant)]
    ledger.differs("eqs 5.14, 5.15", "limits from the bands", ".89, .25", limits, "The thesis reads them from a graph.")
    found = method.iterate(plant, (0.56, 0.085), [m.gain_up for m in Loop(plant, diag([0.56, 0.085])).margins()])
    note = "The sizes agree. The thesis does not give its grid, step or iterate."
    ledger.differs("eq 5.16", "sensitivity", ".72, .25; .20, 4.51", found.sensitivity, note)
    peak = dominance.dominance(Loop(plants.WOOD_BERRY, 1)).row_index
    note = "True only up to ω = 1, where the plots stop."
    ledger.statement("differs", "section 5.4", "peak of N12 for I + G", "matrix dominant", peak, peak > 1, note)
    solution = solve(plant, 3, 60, "PI")
    note = "Solutions exist, such as this (kc, ti) for margins of 3 and 60° in both loops."
    values = [(c.kc, c.ti) for c in solution.settings]
    ledger.statement("differs", "section 5.4", "PI for given margins", "no solution found", values, solution.met, note)


def _reactor(ledger: Ledger) -> None:
    plant = COMPENSATED["unstable-reactor"]
    ledger.agrees("section 5.3", "unstable poles", ".0974, 1.77", sorted(p.real for p in growing_poles(plant)))
    residual = 0.943 * 1.76614 + 1.515
    needed = np.polyval([-2.11, -11.11, -2.63], 1.76614) * np.polyval([5.68, 43.83, -58.25, -96.5], 1.76614) / residual
    note = "Should be 233.5. This value gives the numerator rank one at the pole 1.77."
    constant = needed - 29.2 * 1.76614
    ledger.statement(
        "misprint", "section 5.3", "constant of n12", "2.335", constant, abs(constant / 233.5 - 1) < 0.01, note
    )
    for name, loop, printed in (
        ("I + G", Loop(plants.UNSTABLE_REACTOR, 1), "1"),
        ("K1, k = (1, 1)", Loop(plant, 1), "2"),
        ("K1, k = (.15, .15)", Loop(plant, 0.15), "2"),
    ):
        ledger.agrees(
            "section 5.3", f"encirclements, {name}", printed, sum(method.analyze(loop).diagonal_encirclements)
        )
    found = loop.margins()
    note = "These are downward margins; upward there is no limit."
    ledger.differs("section 5.3", "gain margins at k = .15", "23, 3", [1 / m.gain_down for m in found], note)
    ledger.differs("section 5.3", "phase margins at k = .15", "60, 90", [m.phase for m in found], "By the exact loci.")
    low = Loop(plant, diag([0.065, 0.6])).stability()
    note = "Gains inside the printed limits, k = (.065, .6), give this verdict."
    ledger.statement(
        "differs", "eqs 5.9, 5.10", "lower limits", "k1 > .06, k2 > .58", low.verdict, not low.stable, note
    )
    first, second = (method.estimate(Loop(plant, 1), i) for i in (0, 1))
    minutes = np.array([first.rise_time_range, second.rise_time_range]) * 1000 / 60
    note = "Eq 4.12 is printed upside down; this is 2πK/ω_b for K from .3 to .45."
    ledger.statement(
        "misprint", "eq 4.12", "rise time of loop 1, min", "2", minutes[0], minutes[0, 0] < 2 < minutes[0, 1], note
    )
    ledger.differs(
        "section 5.3", "overshoot of loop 1, %", "65", first.overshoot_estimate, f"Simulated: {first.overshoot:.0f}."
    )
    ledger.statement(
        "differs", "section 5.3", "rise time of loop 2, min", "59", minutes[1], minutes[1, 1] < 59, "By eq 4.12."
    )


def _evaporator(ledger: Ledger) -> None:
    model, plant = sample(plants.EVAPORATOR, PERIOD), COMPENSATED["evaporator"]
    note = "Our model is a reconstruction, checked against tables 5.1 to 5.3."
    ledger.agrees("table 5.3", "poles in s", "0, 0, -.0380, -.0766, -.773", plants.EVAPORATOR.poles(), note)
    ledger.agrees("table 5.3", "poles in z", "1, 1, .9603, .9215, .4384", model.poles())
    ledger.agrees("table 5.3", "poles in w", "0, 0, -.0380, -.0766, -.732", w_plane(model).poles())
    tops = numerator_polynomial(lambda z: model(z).reshape(len(z), -1), model.poles(), (0.5, 2))[:0:-1].T.reshape(
        3, 3, 5
    )
    printed = "{}, 2.49, -6.13, 7.35, -4.32, {}"
    ledger.misprint(
        "table 5.1",
        "d",
        printed.format("-.039", "0.0"),
        printed.format("-.39", "1.0"),
        np.poly(model.poles()).real[::-1],
    )
    ledger.misprint("table 5.1", "n11, terms in z³, z⁴", "-.009, -.014", "-.029, .014", tops[0, 0, 3:])
    ledger.misprint("table 5.1", "n12", "-.017, .094, -.18, .15, -.014", "-.017, .094, -.18, .15, -.043", tops[0, 1])
    for (i, j), printed in {
        (1, 0): ".0080, -.015, -.0068, .025, -.012",
        (1, 1): "-.032, .17, -.33, .27, -.082",
        (2, 0): ".0093, -.017, -.0079, .029, -.014",
        (2, 1): ".033, -.18, .34, -.28, .085",
        (2, 2): "-.016, .085, -.16, .13, -.041",
    }.items():
        ledger.agrees("table 5.1", f"n{i + 1}{j + 1}", printed, tops[i, j])
    note = "It agrees only with w = (T/2)(z − 1)/(z + 1), the reciprocal of the factor in eq 4.5."
    found = np.poly(w_plane(model).poles() * PERIOD**2 / 4).real[1:4]
    ledger.statement(
        "misprint", "table 5.2", "d", ".24, .0070, .00005", found, np.allclose(found, [0.24, 0.007, 5e-5], 0.03), note
    )
    note = "The printed coefficients belong to a model with a slipped decimal in A22."
    ledger.differs("table 3.1", "d", ".82, .036, .00025", np.poly(plants.EVAPORATOR.poles()).real[1:4], note)
    gain = steady_gain(plants.EVAPORATOR)
    ledger.agrees(
        "eq 5.2", "−g12/g11 at steady state", ".73", -gain[0, 1] / gain[0, 0], "Chosen on a plot.", within=0.025
    )

    held = method.hold_approximation(plants.EVAPORATOR @ COMPENSATORS["evaporator"], PERIOD)
    for wanted, *rows in TABLES_5_4_AND_5_6:
        for where, own, printed in zip(("table 5.4", "table 5.6"), (held, plant), rows):
            real = [m.gain_up for m in Loop(own, diag(as_gains(printed))).margins()]
            note = f"The printed gains really have the margins {text(real, 3)}."
            ledger.differs(
                where, f"gains for margins {wanted}", printed, [c.kc for c in solve(own, wanted).settings], note
            )
    loops = [Loop(plant, diag(as_gains(printed))) for _, *rows in TABLES_5_4_AND_5_6 for printed in rows]
    stable = sum(loop.stability().stable for loop in loops)
    ledger.statement("agrees", "tables 5.4, 5.6", "designs stable when sampled", "all 16", stable, stable == 16)
    peak = max(dominance.dominance(loop).perron_radius for loop in loops)
    note = "All 16 pass the exact M-matrix test; only the pairwise test fails."
    ledger.statement(
        "differs", "tables 5.4, 5.6", "largest Perron radius", "four are not dominant", peak, peak < 1, note
    )
    misled = Loop(plant, diag([c.kc for c in solve(held, 2).settings])).stability()
    note = "The hold approximation ignores aliasing. Its design for margins of 2 gets this verdict when sampled."
    ledger.statement(
        "differs", "section 5.2", "why sampled gains are lower", "a model error", misled.verdict, not misled, note
    )
    final = Loop(plant, diag([7.2, 3.6, 15.6]))
    ledger.agrees("section 5.2", "encirclements with eq 5.3", "2", sum(method.analyze(final).encirclements))
    estimates = [method.estimate(Loop(held, terms_of(final.controller).gain * np.eye(3)), i) for i in range(3)]
    note = "By eq 4.13 on the hold approximation. The sizes agree."
    ledger.differs("table 5.5", "overshoots, %", "11, 5, 3", [e.overshoot_estimate for e in estimates], note)
    ranges = [e.rise_time_range for e in estimates]
    holds = [low <= printed <= high for (low, high), printed in zip(ranges, (4.7, 3.4, 1.9))] == [True, True, False]
    ledger.statement(
        "differs", "table 5.5", "rise times, min", "4.7, 3.4, 1.9", ranges, holds, "The third is out of range."
    )
    ledger.unverifiable("table 5.5", "settling times, min", "12.5, 8.7, 4.5", "Eq 4.14 is illegible in our copy.")
    for name, margin, gains in (
        ("eq 5.5", "5.0", [[5.6, -3.1, 0], [-2.2, -3.7, 0], [-9.8, -4.9, -9.8]]),
        ("eq 5.6", "3.3", [[8.3, -4.7, 0], [-3.3, -5.5, 0], [-14.8, -7.3, -14.8]]),
    ):
        low, high = 1.0, 10.0
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (middle, high) if Loop(model, middle * np.array(gains)).stability() else (low, middle)
        ledger.agrees(name, "common gain margin of Kuon's controller", margin, low)


def claims() -> Ledger:
    ledger = Ledger("jensen")
    for part in (_chapters_2_to_4, _wood_berry, _reactor, _evaporator):
        part(ledger)
    return ledger
