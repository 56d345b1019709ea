"""What the paper prints, beside what the library computes."""

import math

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.analysis.transmittance import loop_gain
from loopbook.methods import interaction_locus as method
from loopbook.model.pade import pade
from loopbook.model.pid import pid
from loopbook.papers import plants
from loopbook.papers.balchen.examples import GAINS, NOMINAL, approximate, damping, exact, single_loops
from loopbook.papers.ledger import Ledger


def _identity_error(count: int) -> float:
    plant, w = plants.FOUR_ZONES[:count, :count], np.array([0.01, 0.1, 0.5])
    found = method.factorize(Loop(plant, pid(0.5, 10)), w)
    return float(np.abs(method.closed_form(plant, found.m, w) / found.y - 1).max())


def claims() -> Ledger:
    ledger, plant = Ledger("balchen"), plants.MIXING
    ledger.agrees("example", "steady-state gains", "1, 1, 1; 4, -4, -3; -0.05, -0.05, 0.05", GAINS)
    for loops, printed in (((0, 1), "-1.00"), ((0, 2), "-1.00"), ((1, 2), "-0.75"), ((0, 1, 2), "0.25")):
        name = "YP"[len(loops) - 2] + "".join(str(i + 1) for i in loops)
        ledger.agrees("example", name, printed, method.coupling(plant, 0.1, loops).real)
    ledger.agrees("example", "ζ at a gain margin of 2", "0.485", damping(2))
    speeds = [math.sqrt(2 * k) / time for k, _, _, time in single_loops([NOMINAL] * 3)]
    ledger.agrees("example", "ω0 of the three loops", "1.253, 0.1253, 0.0835", speeds)
    ledger.agrees("figure 3", "start of the locus, dB", "9.54", 20 * np.log10(abs(method.locus(exact([1] * 3), 1e-8))))

    error = _identity_error(3)
    ledger.statement("agrees", "eq 16", "Y for three loops, error against eq 28", "exact", error, error < 1e-9)
    error, note = _identity_error(4), "M4^−4 is M4^−1, and eqs 22 and 23 follow the pattern of eqs 17 and 18."
    ledger.statement(
        "misprint", "eqs 21 to 25", "Y for four loops, error against eq 28", "M4^−4", error, error < 1e-9, note
    )
    gain = loop_gain(exact([1] * 3), 1e-7)
    errors = [np.abs(first @ gain - np.eye(3)).max() for first in (np.eye(3) + gain, np.linalg.inv(np.eye(3) + gain))]
    what, holds = "steady-state error under integral action, without and with it", errors[1] < 1e-2 < errors[0]
    ledger.statement("misprint", "eq 6", what, "no inverse", errors, holds, "The first factor needs its inverse.")

    found = method.margins(approximate([NOMINAL] * 3))
    ledger.statement("agrees", "figure 3", "Δψ on the printed M_i, °", "on the limit", found.phase, 0 < found.phase < 1)
    root = exact([NOMINAL] * 3).roots(1)[0]
    note = "With exact delays it is unstable, and this is the growing root. A first-order Padé model calls it "
    note += Loop(pade(plant, 1), exact([NOMINAL] * 3).controller).stability().verdict + "."
    ledger.statement("differs", "figure 3", "the nominal design", "on the limit", root, root.real > 0, note)
    pair = method.analyze(exact([NOMINAL] * 3)).groups[1, 2]
    note = "With exact delays the nominal design fails the paper's own condition."
    ledger.statement("differs", "eq 27", "loops 2 and 3 alone", "must be stable", pair.verdict, not pair.stable, note)
    for figure, index in ((5, 2), (6, 1)):
        trials = [approximate([z if i == index else NOMINAL for i in range(3)]) for z in (0.2, 1, 2)]
        roots, small = trials[0].stability().unstable_roots, [method.margins(loop).gain_db for loop in trials[1:]]
        ledger.statement("agrees", f"figure {figure}", f"growing roots at ζ{index + 1} = 0.2", "unstable", roots, roots)
        verdict, holds = "agrees", 0 < min(small) <= max(small) < 1.5
        if figure == 6:
            verdict, holds = "differs", -1.5 < small[0] < 0 < small[1] < 1.5
        note = "At ζ2 = 1 the margin is small, but negative: even the printed M_i give an unstable loop." * (
            figure == 6
        )
        ledger.statement(
            verdict, f"figure {figure}", f"ΔK at ζ{index + 1} = 1, 2, dB", "very small", small, holds, note
        )
    slow = approximate([2, NOMINAL, NOMINAL]).stability()
    note = "True only while that loop stays fast. At ζ1 = 2 the printed M_i give this verdict."
    ledger.statement("differs", "example", "retuning loop 1", "matters little", slow.verdict, not slow.stable, note)
    better, best = (method.margins(approximate([NOMINAL, z, z])) for z in (0.8, 1))
    values = [better.gain_db, better.phase]
    ledger.statement("agrees", "figure 7", "ΔK, Δψ at ζ2 = ζ3 = 0.8", "much improved", values, min(values) > 4)
    note = "Read from a graph. ω0 must follow ζ through the gain, which the paper does not say."
    ledger.agrees("figure 7", "ΔK, Δψ at ζ2 = ζ3 = 1", "7, 50", [best.gain_db, best.phase], note, within=0.02)
    return ledger
