"""What the paper prints, beside what the library computes. It prints no numbers, so we chose every example."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.analysis.zeros import zeros
from loopbook.display import text
from loopbook.methods import mayne as method
from loopbook.methods.mayne.partial_loops import faulty
from loopbook.methods.mayne.sequential import Design
from loopbook.model.building import diag, matrix, s
from loopbook.model.transfer import Transfer
from loopbook.papers import plants
from loopbook.papers.ledger import Ledger
from loopbook.papers.mayne.examples import CURE, EXAMPLES, LEAD, encirclements, lower_triangle, theorems
from loopbook.papers.printed import ROUNDING, is_pinned

_COLUMN, _HEATERS = EXAMPLES["ogunnaike-ray"], EXAMPLES["three-heaters"]
_ON_THE_COLUMN = "Relative error on the Ogunnaike-Ray column under PI control, our choice of example."
_GAIN_MARGIN = 2.5
_W = np.array([0.03, 0.2, 1.1])
# The factors α on all gains between which an error's order is measured. Both make every loop tight at `_W`.
_TIGHTNESS = (1e5, 1e6)
# How near a value at that tightness must be to its limit.
_LIMIT_ERROR = 0.01


def _controllers(gains: Sequence[float], shapes: Sequence[Transfer]) -> list[Transfer]:
    return [gain * shape for gain, shape in zip(gains, shapes)]


def _column_gains(alpha: float = 1.0) -> list[Transfer]:
    return _controllers([alpha * gain for gain in _COLUMN.gains], _COLUMN.shapes)


def _theorems(ledger: Ledger) -> None:
    errors = {name.partition(":")[0]: error for name, error in theorems(_COLUMN.plant, _column_gains()).items()}
    # As printed, det T would be 1 at every frequency.
    as_printed = np.abs(method.close_loops(_COLUMN.plant, _column_gains(), _W).t.prod(axis=1) - 1).max()
    what = "det T is the closed-loop polynomial over the open-loop one"
    note = (
        "Our copy has the closed-loop polynomial below the line too, which may be the scan's slip: eq 23 has the "
        f"open-loop one. {_ON_THE_COLUMN} Its delays are replaced by Padé approximants."
    )
    holds = not is_pinned(ROUNDING, as_printed)
    ledger.statement("misprint", "theorem 1, eq 12", what, "pc/pc", errors["1"], holds, note, pinned=ROUNDING)
    for number, where, what in [
        ("2", "theorem 2, eq 21", "det T is the product of the tᵢ"),
        ("4", "theorem 4, eqs 25 and 26", "the updates end at T⁻¹G"),
        ("5a", "theorem 5, eq 30", "closing loop 1 divides its row by t₁"),
        ("5b", "theorem 5(b)", "a triangular plant stays triangular"),
    ]:
        ledger.statement("agrees", where, what, "holds", errors[number], True, _ON_THE_COLUMN, pinned=ROUNDING)


def _encirclements(ledger: Ledger) -> None:
    plant, low_and_high = plants.HIDDEN_ZERO, ([0.9, 0.9], [3, 0.5])
    turns = [encirclements(plant, gains) for gains in low_and_high]
    poles = [Loop(plant, diag(gains)).stability().unstable_roots for gains in low_and_high]
    where = "theorem 3, eq 24"
    what = "encirclements by all the tᵢ, then unstable poles, each for a low and a high gain"
    note = "On the hidden-zero plant. The encirclements are counted on the loci themselves."
    ledger.statement("agrees", where, what, "equal", turns + poles, turns == poles, note, pinned="0, 2, 0, 2")


def _errors_at(alpha: float) -> dict[str, np.ndarray]:
    """Return what should vanish as every gain on the column is multiplied by a rising α, by its place in the paper."""
    g, seen = _COLUMN.plant(1j * _W), method.close_loops(_COLUMN.plant, _column_gains(alpha), _W).seen
    return {
        "theorem 5(a)": seen[-1][:, ~np.eye(3, dtype=bool)],
        "after theorem 5": seen[-1] @ diag(_column_gains(alpha))(1j * _W) - np.eye(3),
        "theorem 6": seen[2][:, 2, 2] - np.linalg.det(g) / np.linalg.det(g[:, :2, :2]),
        "section 3": np.prod([seen[i][:, i, i] for i in range(3)], axis=0) - np.linalg.det(g),
    }


def _tight_loops(ledger: Ledger) -> None:
    """Record the claims of the form "this is of order 1/α or 1/α²"."""

    def record(where: str, what: str, printed: str, power: int, remark: str = "") -> None:
        loose, tight = (np.abs(_errors_at(alpha)[where]).max() for alpha in _TIGHTNESS)
        measured = np.log(loose / tight) / np.log(_TIGHTNESS[1] / _TIGHTNESS[0])
        note = "The power of 1/α at which it falls, on the Ogunnaike-Ray column with every gain multiplied by α."
        note = f"{note} {remark}".strip()
        holds = abs(measured - power) < _LIMIT_ERROR
        ledger.statement("agrees", where, what, printed, measured, holds, note, pinned=f"{power:.3f}")

    remark = "Eq 28 is lost in our copy, so we take the coupling to be the terms that the text calls of order 1/α²."
    record("theorem 5(a)", "the coupling between tight loops", "of order 1/α²", 2, remark)
    record("after theorem 5", "the closed loop's distance from I", "tends to 0", 1)
    remark = "Most of the theorem's formula is lost in our copy, so we take it from the proof."
    record("theorem 6", "how far the last loop's plant is from a ratio of minors", "O(1/α)", 1, remark)
    record("section 3", "how far the product of the loops' plants is from det G", "O(1/α)", 1)


def _zeros(ledger: Ledger) -> None:
    plant = plants.HIDDEN_ZERO
    counts = [int((zeros(plant).real > 0).sum()), len(method.seen_zeros(Loop(plant, 0), 0))]
    what, printed = "right-half-plane zeros of det G, and of what loop 1 sees", "a loop may have some if det G has none"
    holds = counts[1] > counts[0] == 0
    ledger.statement("agrees", "section 1", what, printed, counts, holds, "On the hidden-zero plant.", pinned="0, 1")

    removal = method.remove_zeros(plant)
    counts = [len(seen) for seen in removal.zeros]
    what, printed = "right-half-plane zeros that each loop sees with G_c", 'none, "if possible"'
    note = f"On the same plant. Our copy gives no rule for G_c. Our routine chooses to {removal.operations[0].words}."
    ledger.statement("agrees", "sections 1 and 3", what, printed, counts, removal.removed, note, pinned="0, 0")

    plant = matrix([[1 / (s + 1), 2 / (s + 3)], [1 / (s + 1), 1 / (s + 1)]])
    of_determinant = zeros(plant).real.max()
    seen = method.seen_zeros(Loop(plant, diag([_TIGHTNESS[1], 0])), 1).real.min()
    what, printed = "a right-half-plane zero of det G, and that of loop 2 with loop 1 tight", "it appears in some loop"
    holds = np.isclose(seen, of_determinant, rtol=_LIMIT_ERROR)
    note = "On Rosenbrock's plant, with no zero in any element. At this high gain loop 2 sees another, far out."
    ledger.statement("agrees", "section 3", what, printed, [of_determinant, seen], holds, note, pinned="1.000, 1.000")


def _later_operations(ledger: Ledger) -> None:
    operation = method.column_operation(3, target=1, source=2, factor=(s + 2) / (3 * s + 1))
    before = method.close_loops(_COLUMN.plant, _column_gains(), _W).t[:, 0]
    after = method.close_loops(_COLUMN.plant, _column_gains(), _W, compensator=operation).t[:, 0]
    error = np.abs(after / before - 1).max()
    what = "the change in t₁ from a column operation of step 2"
    ledger.statement("agrees", "section 3", what, "none", error, True, _ON_THE_COLUMN, pinned=ROUNDING)


def _transducers(*indices: int) -> list[method.Fault]:
    return [method.Fault("transducer", i) for i in indices]


def _security(ledger: Ledger) -> None:
    plant, shapes = _HEATERS.plant, _HEATERS.shapes
    pairs = [_transducers(*pair) for pair in combinations(range(3), 2)]
    singles = method.single_faults(3, ["transducer"])
    designs = [method.design(plant, _GAIN_MARGIN, faults, shapes=shapes) for faults in ([], singles, singles + pairs)]

    def survives(design: Design, cases: Sequence[Sequence[method.Fault]]) -> bool:
        return method.analyze(plant, _controllers(design.gains, shapes), faults=cases).secure

    secure = [survives(designs[0], [_transducers(*range(j, 3))]) for j in range(3)]
    what, printed = "the basic design survives the loss of transducers j to 3 at once, for j = 1, 2, 3", "secure"
    note = "On our three heaters, designed with no fault in view. Their PI controllers go beyond assumption A3."
    ledger.statement("agrees", "section 1", what, printed, secure, all(secure), note, pinned="yes, yes, yes")

    secure = [survives(design, pairs) for design in designs]
    what = "the design survives any two failed transducers, if made for no fault, for any one, and for any two"
    printed, note = "secure against the faults that are carried along", "On our three heaters."
    where = "section 1, eqs 17 to 20"
    ledger.statement("agrees", where, what, printed, secure, secure[-1], note, pinned="no, yes, yes")

    gains = [design.gains[2] for design in designs]
    what, printed = "the gain of loop 3 in those three designs", "security may cost performance"
    note = f"Each is made for a gain margin of {_GAIN_MARGIN}. The last is limited by {designs[2].limited_by[2]}."
    holds = gains[0] > gains[1] > gains[2]
    ledger.statement("agrees", "section 1", what, printed, gains, holds, note, pinned="3.471, 1.758, 1.047")

    gains_tried = (10, 0.5)
    secure = [method.analyze(plants.HIDDEN_ZERO, [30 * LEAD, k], CURE, _transducers(0)).secure for k in gains_tried]
    what, note = f"secure against transducer 1 at k2 = {text(gains_tried)}", "On the hidden-zero plant, with its G_c."
    ledger.statement("agrees", "section 1", what, printed, secure, secure == [False, True], note, pinned="no, yes")


def _triangular(ledger: Ledger) -> None:
    intact, *others = (
        method.close_loops(faulty(lower_triangle(_COLUMN.plant), case), _column_gains(), _W).t[:, 2]
        for case in (None, _transducers(0), _transducers(1), _transducers(0, 1))
    )
    error = np.abs(np.array(others) / intact - 1).max()
    what, printed = "the change in t₃ of a triangular plant when other transducers fail", "the loci are close together"
    note = "Relative change, on the lower triangle of the Ogunnaike-Ray column."
    ledger.statement("agrees", "section 1", what, printed, error, True, note, pinned=ROUNDING)


def _example(ledger: Ledger) -> None:
    ledger.unverifiable("after section 3", "worked example", "–", "Our copy ends before any example.")


SECTIONS = (_theorems, _encirclements, _tight_loops, _zeros, _later_operations, _security, _triangular, _example)
