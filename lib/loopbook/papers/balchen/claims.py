"""What the paper prints, beside what the library computes. The example is judged on the paper's approximate M_i."""

import math
from collections.abc import Sequence

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.analysis.transmittance import loop_gain
from loopbook.display import text
from loopbook.drawing import phase_and_db
from loopbook.methods import balchen as method
from loopbook.methods.balchen import locus_margins
from loopbook.model.pade import pade
from loopbook.model.pid import pid
from loopbook.numerics import stacks, sweep
from loopbook.papers import plants
from loopbook.papers.balchen import examples
from loopbook.papers.balchen.examples import NOMINAL, STABLE, UNSTABLE, approximate, exact, retuned
from loopbook.papers.ledger import Ledger
from loopbook.papers.printed import ROUNDING

# In rad/s: fine enough to follow a locus past +1, and up to where it has shrunk to nothing.
_W = np.r_[0, np.geomspace(1e-4, 10, 4000)]
# A margin under this many dB, of either sign, is "very small" beside the 7 dB that the paper accepts.
_SMALL_DB = 1.5
# A pole whose real part is under this share of its magnitude is "close to" the edge of stability.
_NEAR_THE_AXIS = 0.05
# Margins are "very similar" if they keep this share of their values.
_SIMILAR = 0.8


def _identity_error(count: int, *, as_printed: bool = False) -> float:
    """Return the closed form's error. As printed for four loops, its first term has M4^−4."""
    plant, w = plants.FOUR_ZONES[:count, :count], np.array([0.01, 0.1, 0.5])
    factors = method.factorize(Loop(plant, pid(0.5, 10)), w)
    y = method.closed_form(plant, factors.m, w)
    if as_printed:
        m3, m4 = factors.m.T[2:]
        y = y + method.coupling(plant, w, [0, 1]) / m3 * (m4**-4 - m4**-1)
    return float(np.abs(y / factors.y - 1).max())


def _margins(zetas: Sequence[float]) -> list[float]:
    """Return ΔK in dB and Δψ in degrees."""
    margins = locus_margins.margins(approximate(zetas))
    return [margins.gain_db, margins.phase]


def _is_near_the_axis(root: complex) -> bool:
    return abs(root.real) < _NEAR_THE_AXIS * abs(root)


def _half_turns(vector: np.ndarray) -> int:
    """Return how far a vector turns counter-clockwise, to the nearest half turn."""
    return round(sweep.phase_change(np.angle(vector)) / np.pi)


def _equations(ledger: Ledger) -> None:
    loop = exact(STABLE)
    direct, m = stacks.diagonal(loop_gain(loop, 0.1)), method.factorize(loop, 0.1).m
    as_printed, corrected = np.abs((1 + direct) * direct - m).max(), np.abs(direct / (1 + direct) - m).max()
    what, printed = "M at ω = 0.1, error against eq 15", "no inverse on the first factor"
    note = f"Eq 4 needs that inverse. Without it the error is {text(as_printed, 3)}."
    ledger.statement("misprint", "eq 6", what, printed, corrected, as_printed > corrected, note, pinned=ROUNDING)

    what = "Y for three loops, error against eq 28"
    ledger.statement("agrees", "eq 16", what, "exact", _identity_error(3), True, pinned=ROUNDING)
    what = "Y for four loops, error against eq 28"
    as_printed, corrected = _identity_error(4, as_printed=True), _identity_error(4)
    note = (
        f"M4^−4 is M4^−1: with −4, the relative error is {text(as_printed, 3)}. "
        "Eqs 22 and 23 follow the pattern of eqs 17 and 18."
    )
    is_wrong = as_printed > 1e6 * corrected
    ledger.statement("misprint", "eqs 21 to 25", what, "M4^−4", corrected, is_wrong, note, pinned=ROUNDING)


def _example(ledger: Ledger) -> None:
    printed = "1, 1, 1; 4, -4, -3; -0.05, -0.05, 0.05"
    pinned = "1.000, 1.000, 1.000; 4.000, -4.000, -3.000; -0.05000, -0.05000, 0.05000"
    ledger.agrees("example", "steady-state gains", printed, examples.GAINS, pinned=pinned)
    for name, loops, printed, pinned in [
        ("Y12", (0, 1), "-1", "-1.000"),
        ("Y13", (0, 2), "-1", "-1.000"),
        ("Y23", (1, 2), "-0.75", "-0.7500"),
        ("P123", (0, 1, 2), "0.25", "0.2500"),
    ]:
        ledger.agrees("example", name, printed, method.coupling(plants.MIXING, 0.1, loops).real, pinned=pinned)
    ledger.agrees("example", "ζ at a gain margin of 2", "0.485", examples.damping(2))
    natural_frequencies = [math.sqrt(2 * k) / time for k, _, _, time in examples.single_loops([NOMINAL] * 3)]
    ledger.agrees("example", "ω0 of the three loops", "1.253, 0.1253, 0.0835", natural_frequencies)
    start = phase_and_db(method.locus(approximate([NOMINAL] * 3), _W))[0]
    ledger.agrees("figures 5, 6 and 7", "start of the loci, ° and dB", "-180, 9.54", [start.real, start.imag])


def _criteria(ledger: Ledger) -> None:
    # Clockwise about +1. The negative frequencies add as much as the positive ones.
    turns = [-_half_turns(1 - method.locus(approximate(zetas), _W)) for zetas in (STABLE, UNSTABLE)]
    roots = [approximate(zetas).stability().unstable_roots for zetas in (STABLE, UNSTABLE)]
    what, printed = "encirclements of +1 at ζ2 = ζ3 = 1, and at ζ3 = 0.2", "a stable locus does not encircle +1"
    note = f"The numbers of unstable poles, counted apart from the locus, are {text(roots)}."
    ledger.statement("agrees", "figures 2 and 3", what, printed, turns, turns == roots, note, pinned="0, 2")

    # In dB and degrees, the vector from 1/Y to ∏M is the one from the critical point to Y ∏M.
    vectors = [phase_and_db(method.locus(approximate(zetas), _W)) + 360 for zetas in (STABLE, UNSTABLE)]
    turns = [_half_turns(vector) for vector in vectors]
    what = "counter-clockwise half turns of the vector at ζ2 = ζ3 = 1, and at ζ3 = 0.2"
    printed = "stable if it makes no counter-clockwise rotation"
    note = "We infer that the figure shows amplitude against phase, as figures 5 to 7 do."
    holds = [turn > 0 for turn in turns] == [count > 0 for count in roots]
    ledger.statement("agrees", "figure 8", what, printed, turns, holds, note, pinned="-1, 1")


def _nominal(ledger: Ledger) -> None:
    _, phase = _margins([NOMINAL] * 3)
    what, printed = "Δψ of the nominal design, °", "on the limit of stability"
    ledger.statement("agrees", "figure 5", what, printed, phase, abs(phase) < 1, pinned="0.2096")

    loop = exact([NOMINAL] * 3)
    root = loop.roots(1)[0]
    with_pade = Loop(pade(plants.MIXING, 1), loop.controller).stability()
    what, printed = "rightmost pole of the nominal design, with exact delays", "either unstable or close to instability"
    note = (
        f"With exact delays it is just {loop.stability().verdict}. The paper's approximate M_i make it just "
        f"{approximate([NOMINAL] * 3).stability().verdict}, and a first-order Padé model calls it {with_pade.verdict}."
    )
    holds = _is_near_the_axis(root)
    ledger.statement("agrees", "figure 5", what, printed, root, holds, note, pinned="0.003373 ± 0.1081j")


def _one_loop_retuned(ledger: Ledger) -> None:
    for where, loop in (("figure 5", 2), ("figure 6", 1)):
        roots = approximate(retuned(0.2, loop)).stability().unstable_roots
        ledger.statement("agrees", where, f"unstable poles at ζ{loop + 1} = 0.2", "unstable", roots, roots, pinned="2")

    dampings = (0.6, 0.8, 1, 2)
    gains = [_margins(retuned(zeta, 2))[0] for zeta in dampings]
    what, printed = "ΔK at ζ3 = 0.6, 0.8, 1, 2, dB", "very small margin of stability for ζ3 > 0.485"
    holds = 0 < min(gains) <= max(gains) < _SMALL_DB
    ledger.statement("agrees", "figure 5", what, printed, gains, holds, pinned="1.081, 0.7672, 0.6448, 0.5079")

    gains = [_margins(retuned(zeta, 1))[0] for zeta in dampings]
    what = "ΔK at ζ2 = 0.6, 0.8, 1, 2, dB"
    printed = "for ζ2 ≥ 0.485, close to instability or has very small stability margin"
    note = (
        "We read close as on either side of the limit. Where ΔK is negative the system is just unstable, and in each "
        f"case the real part of the rightmost pole is under {100 * _NEAR_THE_AXIS:g} % of its magnitude."
    )
    holds = all(_is_near_the_axis(approximate(retuned(zeta, 1)).roots(1)[0]) for zeta in dampings)
    ledger.statement("agrees", "figure 6", what, printed, gains, holds, note, pinned="-1.810, -1.146, -0.4598, 0.5154")


def _flow_loop(ledger: Ledger) -> None:
    gains = [_margins(retuned(zeta, 0))[0] for zeta in (0.2, 1, 2)]
    what = "ΔK at ζ1 = 0.2, 1, 2, dB"
    printed = "loop 1 is about a decade faster, so retuning it will not influence the whole very much"
    note = (
        "True while that loop stays fast, and retuning it is indeed no cure. The paper gives no ζ1 to try. With those "
        "of the other loops, and our rule that ω0 follows ζ, the loop is no longer fast and the system is unstable."
    )
    root = approximate(retuned(2, 0)).roots(1)[0]
    holds = root.real > 0 and not _is_near_the_axis(root)
    ledger.statement("differs", "example", what, printed, gains, holds, note, pinned="1.306, -4.875, -7.843")


def _final_design(ledger: Ledger) -> None:
    better, final = _margins(retuned(0.8, 1, 2)), _margins(STABLE)
    what = "ΔK in dB, Δψ in ° at ζ2 = ζ3 = 0.8"
    holds = better[0] > _SMALL_DB and better[1] > 0
    ledger.statement("agrees", "figure 7", what, "greatly improved", better, holds, pinned="4.308, 30.82")
    note = "ω0 must follow ζ through the gain, which the paper does not say."
    what = "ΔK in dB, Δψ in ° at ζ2 = ζ3 = 1"
    ledger.from_graph("figure 7", what, "7, 50", final, note, pinned="6.646, 49.35")

    all_damped = _margins([1, 1, 1])
    shares = np.divide(all_damped, final)
    what, printed = "ΔK in dB, Δψ in ° at ζ1 = ζ2 = ζ3 = 1", "very similar with the flow loop damped as well"
    note = (
        f"The paper gives no ζ1, so we take that of the other loops. The margins keep {text(100 * shares, 2)} % of "
        f"their values, and we ask for {100 * _SIMILAR:g} %. At ζ1 = 2 they fall to {text(_margins([2, 1, 1]), 2)}."
    )
    holds = min(shares) > _SIMILAR
    ledger.statement("agrees", "figure 7", what, printed, all_damped, holds, note, pinned="5.523, 42.13")

    pairs = [pair.stable for pair in method.analyze(approximate(STABLE)).groups.values()]
    nominal = method.analyze(exact([NOMINAL] * 3)).groups[1, 2]
    what, printed = "pairs (1, 2), (1, 3), (2, 3) stable at ζ2 = ζ3 = 1", "each pair must be stable"
    note = f"In the nominal design, which the paper rejects, pair (2, 3) is {nominal.verdict} with exact delays."
    ledger.statement("agrees", "eq 27", what, printed, pairs, all(pairs), note, pinned="yes, yes, yes")


SECTIONS = (_equations, _example, _criteria, _nominal, _one_loop_retuned, _flow_loop, _final_design)
