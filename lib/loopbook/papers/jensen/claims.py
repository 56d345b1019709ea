"""What the thesis prints, beside what the library computes: the theory of chapters 2 to 4."""

import numpy as np

from loopbook.analysis import dominance, interaction, transmittance
from loopbook.analysis.frequency import frequency_response
from loopbook.analysis.loop import Loop
from loopbook.methods import exact_loci
from loopbook.model.building import diag, s
from loopbook.papers import plants
from loopbook.papers.jensen import design_claims, model_claims
from loopbook.papers.jensen.examples import COMPENSATED, COUNTER_EXAMPLE, FAST_CROSS, ONE_WAY, UNBALANCED
from loopbook.papers.ledger import Ledger

_ROUNDING = "< 1e-9"


def _transmittances(ledger: Ledger) -> None:
    loop, w = Loop(plants.OGUNNAIKE_RAY, diag([1, -0.2, 2])), 0.2
    gain = transmittance.loop_gain(loop, w)
    closed = np.linalg.solve(np.eye(3) + gain, gain)
    errors = np.array(
        [[abs(transmittance.by_order(loop, w, i, j).sum() - closed[i, j]) for j in range(3)] for i in range(3)]
    )
    ledger.statement("agrees", "eq 2.4", "closed loop as minors, error", "exact", errors.max(), True, pinned=_ROUNDING)
    note = "The minors of eq 2.4 are checked in its place."
    ledger.statement(
        "misprint", "table 2.1", "r23, error", "k1 k2 for k1 k3", errors[1, 2], True, note, pinned=_ROUNDING
    )


def _interaction(ledger: Ledger) -> None:
    w = np.array([0.0, 0.3, 2.0])
    x = 1j * w
    error = np.abs(interaction.quotient(ONE_WAY, w)[:, 0] - 0.05 * (x + 1) ** 2 / (20 * x**2 + 12 * x + 1)).max()
    printed = ".05(s+1)²/(20s²+12s+1)"
    ledger.statement("agrees", "eq 2.23, figure 2.2", "quotient, error", printed, error, True, pinned=_ROUNDING)
    ledger.agrees("eq 2.23, figure 2.3", "1/μ22 at steady state", ".95", 1 / interaction.rga(ONE_WAY)[1, 1])

    k1, k2, x = 3.0, 2.0, 0.3j
    parallel = transmittance.exact_loci(Loop(ONE_WAY, diag([k1, k2])), x.imag)[1] - k2 / (x + 1)
    term = -k2 * 0.05 * (x + 1) / ((2 * x + 1) * (10 * x + 1) * (x + 1 + k1))
    note = f"The numerator needs the factor k1, which is {k1:g} in this check."
    what = "parallel transmittance over the printed term"
    ledger.statement("misprint", "eq 2.25", what, "no k1", abs(parallel / term), True, note, pinned="3.000")

    ledger.agrees("eq 2.27", "RGA, first row", "2.29, -1.29", interaction.rga(FAST_CROSS)[0])
    ledger.agrees("eq 2.27", "ADGA, first row", "-.42, 1.42", interaction.average_dynamic_gains(FAST_CROSS)[0])
    index = interaction.niederlinski(FAST_CROSS[:, [1, 0]])
    what = "Niederlinski index of the ADGA pairing"
    ledger.statement("agrees", "section 2.5", what, "unstable", index, index < 0, pinned="-0.7778")
    ledger.unverifiable("eq 2.28", "RGA of the turbo-alternator", "1.0235", "The model is not printed.")


def _dominance(ledger: Ledger) -> None:
    tests = dominance.peaks(COUNTER_EXAMPLE)
    ledger.statement(
        "differs",
        "section 3.2.3",
        "row N, column N and Perron radius of a 3 × 3",
        'matrix dominance is "identical to" similarity to a diagonally dominant system',
        [tests.row_index, tests.column_index, tests.perron_radius],
        tests.m_matrix and not tests.pairwise,
        "True for two loops. This matrix can be scaled to diagonal dominance, yet fails eq 3.5 by rows and by columns. "
        "The stability theorems need only the other direction, which holds.",
        pinned="4.410, 4.410, 0.6792",
    )
    tests = dominance.dominance(Loop(UNBALANCED, 1))
    holds, printed = tests.pairwise and not tests.diagonal, "matrix, not diagonally, dominant"
    ledger.statement("agrees", "eq 3.10, figure 3.5", "peak of N12", printed, tests.row_index, holds, pinned="0.5882")
    q = np.array([[3.0, 6], [1, 4]])
    ledger.agrees("eq 3.18", "q12, q21", "2.12, 2.83", dominance.scaled(q, dominance.perron_scaling(q)).ravel()[1:3])
    equal, unequal = (dominance.scaled(q, dominance.transfer_dominance(q, b)[0]).ravel()[1:3] for b in ((1, 1), (2, 1)))
    ledger.misprint("eq 3.19", "q12, q21", "2.50, 2.40", "2.40, 2.50", equal)
    ledger.agrees("eq 3.20", "q12, q21", "2.14, 2.80", unequal, "With β = (2, 1); our copy reads (2, .1).")


def _loci(ledger: Ledger) -> None:
    plant, k, w = COMPENSATED["wood-berry"], np.array([0.5, 0.1]), 0.2
    q, locus = frequency_response(plant, w), transmittance.exact_loci(Loop(plant, diag(k)), w)[0]
    parallel = k[1] * q[0, 1] * q[1, 0] / (1 + k[1] * q[1, 1])
    sign = (locus / k[0] - q[0, 0]) / parallel
    what, note = "sign of the second term", "Eq 5.12 has the minus."
    ledger.statement("misprint", "eqs 4.3, 4.4", what, "+", sign.real, True, note, pinned="-1.000")


def _two_constants(ledger: Ledger) -> None:
    """Check eqs 4.18 to 4.24 on one loop and a phase margin, where the right step just scales the controller."""
    plant, margin = 1 / (s + 1) ** 3, 45

    def iterate(form: str, times: float | None, repaired: bool = False) -> exact_loci.Iterations:
        return exact_loci.iterate(plant, 1, None, margin, tolerance=0.1, form=form, times=times, repaired=repaired)

    run = iterate("PI", None)
    note = (
        "The text calls these derivatives complex, and eqs 4.21 and 4.24 need that, so the bars are a slip, perhaps "
        f"of our copy. Without them a single loop's derivative is its plant, here at a phase margin of {margin}°."
    )
    phase = np.angle(run.sensitivity[0, 0], deg=True)
    ledger.statement("misprint", "eq 4.18", "phase of a11, °", "|h_i|", phase, True, note, pinned="-135.0")

    note = (
        "It should update K_P, as eq 4.20 does; nothing else would. So read, one step gives a single loop its margin."
    )
    reached = Loop(plant, run.gains[-1, 0]).margins()[0].phase if run.converged else np.nan
    what = "phase margin after one step, °"
    ledger.statement("misprint", "eq 4.23", what, "updates K_I", reached, True, note, pinned="45.00")

    # This step only scales the controller, so K_I should stay as it is.
    runs = [iterate("PI", 10.0, repaired) for repaired in (False, True)]
    factors = [run.constants[1, 0] / run.constants[0, 0] for run in runs]
    what = "factor on K_I in a step that only scales the controller, as printed and repaired"
    note = (
        "The imaginary part of eq 4.22 is −K_P K_I/ω, so a minus is missing. The repair also steps K_P K_I, which is "
        "linear in Im x, where eqs 4.21 and 4.24 divide by Re x. Section 5.4 itself proposes to drop these mappings."
    )
    ledger.statement("misprint", "eq 4.24", what, "+", factors, True, note, pinned="0.00000, 1.00000")


def claims() -> Ledger:
    ledger = Ledger("jensen")
    for part in (
        _transmittances,
        _interaction,
        _dominance,
        _loci,
        _two_constants,
        model_claims.evaporator_model,
        *design_claims.PARTS,
    ):
        part(ledger)
    return ledger
