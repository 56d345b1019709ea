"""What the thesis prints, beside what the library computes: the theory of chapters 2 to 4."""

from typing import Any

import numpy as np

from loopbook.analysis import dominance, interaction, transmittance
from loopbook.analysis.frequency import frequency_response
from loopbook.analysis.loop import Loop
from loopbook.methods import jensen
from loopbook.methods.jensen.margin_iteration import Iterations
from loopbook.model.building import diag, s
from loopbook.papers import plants
from loopbook.papers.jensen import design_claims, model_claims
from loopbook.papers.jensen.examples import COMPENSATED, COUNTER_EXAMPLE, FAST_CROSS, ONE_WAY, UNBALANCED
from loopbook.papers.ledger import Ledger
from loopbook.papers.printed import ROUNDING, is_pinned

# A gain that stands for infinity, to more digits than any record pins.
_TIGHT = 1e6


def _transmittances(ledger: Ledger) -> None:
    k, w = np.array([1, -0.2, 2]), 0.2
    loop, q = Loop(plants.OGUNNAIKE_RAY, diag(k)), frequency_response(plants.OGUNNAIKE_RAY, w)
    f = np.eye(3) + q * k
    closed, det_f = np.linalg.solve(f, q * k), np.linalg.det(f)

    def record(where: str, what: str, printed: str, as_printed: Any, corrected: Any, true: Any, cure: str) -> None:
        """Record a formula that misses the true value as printed, and meets it once corrected."""
        before, after = (np.abs(value - true).max() for value in (as_printed, corrected))
        note = f"{cure} Uncorrected, the error on the Ogunnaike-Ray column is {before:.2g}."
        what = f"{what}: its error, once corrected"
        is_wrong = not is_pinned(ROUNDING, before)
        ledger.statement("misprint", where, what, printed, after, is_wrong, note, pinned=ROUNDING)

    minors = np.array([[transmittance.by_order(loop, w, i, j).sum() for j in range(3)] for i in range(3)])
    as_printed = minors + np.eye(3) * np.linalg.det(q) / det_f
    cure = (
        "For i = j the sum over m − 1 indices is already the whole determinant. So the sums should end at m − 2 "
        "indices, and the last term should be δij det QK₂, as in table 2.1."
    )
    record("eq 2.4", "closed loop as minors", "sums to m − 1 indices, + δij det Q", as_printed, minors, closed, cure)

    def r23(gains: float) -> complex:
        return (k[2] * q[1, 2] + gains * (q[0, 0] * q[1, 2] - q[1, 0] * q[0, 2])) / det_f

    slipped, right, cure = k[0] * k[1], k[0] * k[2], "Should be k1 k3."
    record("table 2.1", "r23", "k1 k2 (q11 q23 − q21 q13)", r23(slipped), r23(right), closed[1, 2], cure)

    def primary_r11(gains: float) -> complex:
        through_both = k.prod() * (q[0, 1] * q[1, 2] * q[2, 0] + q[0, 2] * q[2, 1] * q[1, 0])
        return k[0] * q[0, 0] - gains * q[2, 0] * q[0, 2] - k[0] * k[1] * q[1, 0] * q[0, 1] + through_both

    paths = sum(transmittance.primary_paths(loop, w, 0, 0).values())
    record("table 2.2", "r′11", "k1 k2 q31 q13", primary_r11(slipped), primary_r11(right), paths, cure)

    cofactors = det_f * np.linalg.inv(f).T
    as_printed, corrected = (c @ (q * k) / det_f for c in (cofactors, cofactors.T))
    record("eq 2.2", "closed loop by cofactors", "c_ik", as_printed, corrected, closed, "Should be c_ki, as in eq 2.3.")

    # The rest are checked for loop 3, whose gain is not 1.
    by_column = (cofactors[:2, 2] / cofactors[2, 2] * q[:2, 2]).sum()
    parallel = transmittance.exact_loci(loop, w)[2] / k[2] - q[2, 2]
    cure = "With φji as cofactor ji over cofactor ii, the second sum should have no k_i."
    record("eq 2.7", "L3 by the second sum", "φji qji k_i", by_column * k[2], by_column, parallel, cure)

    terms = cofactors[:, 2] * q[:, 2]
    as_printed, corrected = (cofactors[2, 2] + (terms * gains).sum() for gains in (k, k[2]))
    record("eq 9.6", "det F by the first sum", "c_ji k_j q_ji", as_printed, corrected, det_f, "Should have k_i.")

    terms = cofactors[2] * k * q[2] / cofactors[2, 2]
    as_printed, corrected = ((terms / gains).sum() for gains in (k, k[2]))
    record("eq 9.8", "h3", "divided by k_j", as_printed, corrected, q[2, 2] + parallel, "Should be divided by k_i.")


def _interaction(ledger: Ledger) -> None:
    w = np.array([0.0, 0.3, 2.0])
    x = 1j * w
    error = np.abs(interaction.quotient(ONE_WAY, w)[:, 0] - 0.05 * (x + 1) ** 2 / (20 * x**2 + 12 * x + 1)).max()
    printed = ".05(s+1)²/(20s²+12s+1)"
    ledger.statement("agrees", "eq 2.23, figure 2.2", "quotient, error", printed, error, True, pinned=ROUNDING)
    ledger.agrees("eq 2.23, figure 2.3", "1/μ22 at steady state", ".95", 1 / interaction.rga(ONE_WAY)[1, 1])

    k1, k2, x = 3.0, 2.0, 0.3j
    parallel = transmittance.exact_loci(Loop(ONE_WAY, diag([k1, k2])), x.imag)[1] - k2 / (x + 1)
    term = -k2 * 0.05 * (x + 1) / ((2 * x + 1) * (10 * x + 1) * (x + 1 + k1))
    note = f"The numerator needs the factor k1, which is {k1:g} in this check."
    what = "parallel transmittance over the printed term"
    ratio = abs(parallel / term)
    is_wrong = not np.isclose(ratio, 1)
    ledger.statement("misprint", "eq 2.25", what, "no k1", ratio, is_wrong, note, pinned="3.000", cause="paper")

    tight = Loop(ONE_WAY, diag([_TIGHT, 1]))
    limit = transmittance.exact_loci(tight, 0.0)[1] / ONE_WAY(0)[1, 1] - 1
    sign = (limit / interaction.quotient(ONE_WAY, w)[0, 0]).real
    what, note = "L2/q22 with loop 1 tight, over the quotient", "The last limit should be of −L2/q22."
    ledger.statement("misprint", "eq 2.9", what, "+", sign, sign < 0, note, pinned="-1.000")

    ledger.agrees("eq 2.27", "RGA, first row", "2.29, -1.29", interaction.rga(FAST_CROSS)[0])
    ledger.agrees("eq 2.27", "ADGA, first row", "-.42, 1.42", interaction.average_dynamic_gains(FAST_CROSS)[0])
    index = interaction.niederlinski(FAST_CROSS[:, [1, 0]])
    what = "Niederlinski index of the ADGA pairing"
    ledger.statement("agrees", "section 2.5", what, "unstable", index, index < 0, pinned="-0.7778")
    ledger.unverifiable("eq 2.28", "RGA of the turbo-alternator", "1.0235", "The model is not printed.")


def _dominance(ledger: Ledger) -> None:
    tests = dominance.peaks(COUNTER_EXAMPLE)
    what = "row N, column N and Perron radius of a 3 × 3"
    printed = 'matrix dominance is "identical to" similarity to a diagonally dominant system'
    indices = [tests.row_index, tests.column_index, tests.perron_radius]
    holds = tests.m_matrix and not tests.pairwise
    note = (
        "True for two loops. This matrix can be scaled to diagonal dominance, yet fails eq 3.5 by rows and by columns. "
        "The stability theorems need only the other direction, which holds."
    )
    pinned = "4.410, 4.410, 0.6792"
    ledger.statement("differs", "section 3.2.3", what, printed, indices, holds, note, pinned=pinned, cause="paper")
    tests = dominance.dominance(Loop(UNBALANCED, 1))
    holds = tests.pairwise and not tests.diagonal
    printed = "matrix, not diagonally, dominant"
    ledger.statement("agrees", "eq 3.10, figure 3.5", "peak of N12", printed, tests.row_index, holds, pinned="0.5882")
    q = np.array([[3.0, 6], [1, 4]])
    ledger.agrees("eq 3.18", "q12, q21", "2.12, 2.83", dominance.scaled(q, dominance.perron_scaling(q)).ravel()[1:3])
    equal, unequal = (dominance.scaled(q, dominance.transfer_dominance(q, b)[0]).ravel()[1:3] for b in ((1, 1), (2, 1)))
    note = "The two have changed places."
    ledger.misprint("eq 3.19", "q12, q21", "2.50, 2.40", "2.40, 2.50", equal, note, cause="paper")
    ledger.agrees("eq 3.20", "q12, q21", "2.14, 2.80", unequal, "With β = (2, 1); our copy reads (2, .1).")


def _loci(ledger: Ledger) -> None:
    plant, k, w = COMPENSATED["wood-berry"], np.array([0.5, 0.1]), 0.2
    q, locus = frequency_response(plant, w), transmittance.exact_loci(Loop(plant, diag(k)), w)[0]
    parallel = k[1] * q[0, 1] * q[1, 0] / (1 + k[1] * q[1, 1])
    sign = ((locus / k[0] - q[0, 0]) / parallel).real
    what, note = "sign of the second term", "Both equations have the plus. Eqs 2.15 and 5.12 have the minus."
    ledger.statement("misprint", "eqs 4.3, 4.4", what, "+", sign, sign < 0, note, pinned="-1.000", cause="paper")


def _two_constants(ledger: Ledger) -> None:
    """Check eqs 4.18 to 4.24 on one loop and a phase margin, where the right step just scales the controller."""
    plant, margin = 1 / (s + 1) ** 3, 45

    def iterate(form: str, times: float | None, repaired: bool = False) -> Iterations:
        return jensen.iterate(plant, 1, None, margin, tolerance=0.1, form=form, times=times, repaired=repaired)

    run = iterate("PI", None)
    note = (
        "The text calls these derivatives complex, and eqs 4.21 and 4.24 need that, so the bars are a slip. "
        f"Without them a single loop's derivative is its plant, here at a phase margin of {margin}°."
    )
    phase = np.angle(run.sensitivity[0, 0], deg=True)
    is_complex = not np.isclose(run.sensitivity[0, 0].imag, 0)
    ledger.statement("misprint", "eq 4.18", "phase of a11, °", "|h_i|", phase, is_complex, note, pinned="-135.0")

    note = (
        "It should update K_P, as eq 4.20 does; nothing else would. So read, one step gives a single loop its margin."
    )
    reached = Loop(plant, run.gains[-1, 0]).margins()[0].phase if run.converged else np.nan
    is_gain_needed = not np.isclose(run.gains[-1, 0], run.gains[0, 0])
    what = "phase margin after one step, °"
    ledger.statement("misprint", "eq 4.23", what, "updates K_I", reached, is_gain_needed, note, pinned="45.00")

    # This step only scales the controller, so K_I should stay as it is.
    runs = [iterate("PI", 10.0, repaired) for repaired in (False, True)]
    factors = [run.constants[1, 0] / run.constants[0, 0] for run in runs]
    what = "factor on K_I in a step that only scales the controller, before and after repair"
    note = (
        "The imaginary part of eq 4.22 is −K_P K_I/ω, so a minus is missing. The repair also steps K_P K_I, which is "
        "linear in Im x, where eqs 4.21 and 4.24 divide by Re x. Section 5.4 itself proposes to drop these mappings."
    )
    holds = not np.isclose(factors[0], 1)
    ledger.statement("misprint", "eq 4.24", what, "+", factors, holds, note, pinned="0.00000, 1.00000")


_THEORY = (_transmittances, _interaction, _dominance, _loci, _two_constants)
SECTIONS = (*_THEORY, model_claims.evaporator_model, *design_claims.SECTIONS)
