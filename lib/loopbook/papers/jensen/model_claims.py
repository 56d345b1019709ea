"""What the thesis prints of the evaporator, beside our reconstruction of its model."""

from functools import partial

import numpy as np

from loopbook.analysis.frequency import steady_gain
from loopbook.model.sampling import sample, w_plane
from loopbook.numerics import numerator_polynomial
from loopbook.papers import plants
from loopbook.papers.jensen.examples import PERIOD
from loopbook.papers.ledger import Ledger

RECONSTRUCTED = "Our evaporator is a reconstruction."


def _w_plane_model(ledger: Ledger) -> None:
    """Add the records of table 5.2, whose w is that of eq 4.5 times T²/4."""
    in_w, scale = w_plane(sample(plants.EVAPORATOR, PERIOD)), PERIOD**2 / 4
    poles = scale * in_w.poles()
    printed = ".24, .0070, .00005"
    note = (
        "The table has w = (T/2)(z − 1)/(z + 1), with the reciprocal of the factor in eq 4.5. So scaled, it agrees. "
        f"{RECONSTRUCTED}"
    )
    by_eq_4_5 = np.poly(in_w.poles()).real[1:4]
    misprint = partial(ledger.misprint, "table 5.2", cause="reconstruction")
    misprint("d, with the w of eq 4.5", printed, ".8465, .08675, .002129", by_eq_4_5, note)
    ledger.agrees("table 5.2", "d, with the table's own w", printed, np.poly(poles).real[1:4], RECONSTRUCTED)

    # The numerators' coefficients, in falling powers and then in rising ones.
    falling = numerator_polynomial(lambda w: in_w(w / scale).reshape(len(w), -1), poles, (0.5, 2))
    rising = falling[3::-1].T.reshape(3, 3, 4)
    for (i, j), printed in {
        (0, 0): ".00007, .0023, -.0039, -.0011",
        (0, 1): "-.00005, -.0026, -.0067, .022",
        (1, 1): "-.00015, -.0050, -.012, .041",
        (2, 0): "-.00008, -.0023, .0039, .0011",
        (2, 1): ".00016, .0051, .012, -.042",
    }.items():
        ledger.agrees("table 5.2", f"n{i + 1}{j + 1}, terms in w² to w⁵", printed, rising[i, j], RECONSTRUCTED)
    ledger.agrees("table 5.2", "n21, terms in w² to w⁴", "-.00007, -.0020, .0034", rising[1, 0, :3], RECONSTRUCTED)
    note = f"Just over one unit of the last digit, which need not be his error. {RECONSTRUCTED}"
    ledger.differs("table 5.2", "n21, term in w⁵", ".00098", rising[1, 0, 3], note, pinned="0.000992")
    printed, corrected = "-.00008, -.0025, -.0059, -.020", "-.00008, -.0025, -.0059, .020"
    misprint("n33, terms in w² to w⁵", printed, corrected, rising[2, 2], RECONSTRUCTED)


def evaporator_model(ledger: Ledger) -> None:
    """Add the records of tables 3.1 and 5.1 to 5.3, and of the compensator that follows from them."""
    model = sample(plants.EVAPORATOR, PERIOD)
    note = "Our model is a reconstruction, checked against tables 5.1 to 5.3."
    ledger.agrees("table 5.3", "poles in s", "0, 0, -.0380, -.0766, -.773", plants.EVAPORATOR.poles(), note)
    ledger.agrees("table 5.3", "poles in z", "1, 1, .9603, .9215, .4384", model.poles())
    ledger.agrees("table 5.3", "poles in w", "0, 0, -.0380, -.0766, -.732", w_plane(model).poles())
    # The numerators' coefficients, in falling powers and then in rising ones.
    falling = numerator_polynomial(lambda z: model(z).reshape(len(z), -1), model.poles(), (0.5, 2))
    rising = falling[:0:-1].T.reshape(3, 3, 5)
    printed, corrected = "-.039, 2.49, -6.13, 7.35, -4.32, 0.0", "-.39, 2.49, -6.13, 7.35, -4.32, 1.0"
    ledger.misprint("table 5.1", "d", printed, corrected, np.poly(model.poles()).real[::-1])
    ledger.misprint("table 5.1", "n11, terms in z³, z⁴", "-.009, -.014", "-.029, .014", rising[0, 0, 3:])
    ledger.misprint("table 5.1", "n12", "-.017, .094, -.18, .15, -.014", "-.017, .094, -.18, .15, -.043", rising[0, 1])
    for (i, j), printed in {
        (1, 0): ".0080, -.015, -.0068, .025, -.012",
        (1, 1): "-.032, .17, -.33, .27, -.082",
        (2, 0): ".0093, -.017, -.0079, .029, -.014",
        (2, 1): ".033, -.18, .34, -.28, .085",
        (2, 2): "-.016, .085, -.16, .13, -.041",
    }.items():
        ledger.agrees("table 5.1", f"n{i + 1}{j + 1}", printed, rising[i, j])
    _w_plane_model(ledger)
    note = f"The table's coefficients fit a model with a slipped decimal in A22, and not table 5.3. {RECONSTRUCTED}"
    denominator = np.poly(plants.EVAPORATOR.poles()).real[1:4]
    ledger.differs("table 3.1", "d", ".82, .036, .00025", denominator, note, pinned="0.8876, 0.09148, 0.002250")
    gain = steady_gain(plants.EVAPORATOR)
    ratio = -gain[0, 1] / gain[0, 0]
    ledger.from_graph("eq 5.2, figure 3.3", "−g12/g11 at steady state", ".73", ratio, RECONSTRUCTED, pinned="0.7152")
