"""What the paper prints, beside what the library computes."""

from loopbook.analysis.loop import Loop
from loopbook.methods import sequential as method
from loopbook.papers import plants
from loopbook.papers.ledger import Ledger
from loopbook.papers.mayne.examples import CURE, EXAMPLES, LEAD, theorems


def claims() -> Ledger:
    ledger, example = Ledger("mayne"), EXAMPLES["ogunnaike-ray"]
    note = "Relative error on our 3 × 3 example."
    for name, error in theorems(example.plant, [k * c for k, c in zip(example.gains, example.shapes)]).items():
        number, words = name.split(": ")
        if number == "1":
            fixed = "The denominator is the open-loop polynomial. " + note
            ledger.statement("misprint", "theorem 1, eq 12", words, "closed-loop twice", error, error < 1e-5, fixed)
        else:
            ledger.statement("agrees", f"theorem {number}", words, "holds", error, error < 1e-5, note)
    plant = plants.HIDDEN_ZERO
    before, after = (method.seen_zeros(Loop(plant, 0), 0, drive) for drive in (None, CURE))
    what, holds = "right-half-plane zeros that loop 1 sees, without and with G_c", len(before) and not len(after)
    ledger.statement(
        "agrees", "section 3", what, "G_c can remove them", [len(before), len(after)], holds, "Our example."
    )
    secure = [method.analyze(plant, [30 * LEAD, k], CURE, [method.Fault("transducer", 0)]).secure for k in (10, 0.5)]
    what = "secure against transducer 1 at k2 = 10, 0.5"
    ledger.statement(
        "agrees", "section 1", what, "security costs gain", secure, secure == [False, True], "Our example."
    )
    ledger.unverifiable("after section 3", "worked example", "–", "Our copy ends before any example.")
    return ledger
