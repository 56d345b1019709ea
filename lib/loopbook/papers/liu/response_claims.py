"""What the paper says of its time responses. It judges them by eye, so each record names the number that stands in."""

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Response
from loopbook.display import text
from loopbook.methods import liu as method
from loopbook.papers.ledger import Ledger
from loopbook.papers.liu.examples import EXAMPLES, pid_loop, printed_loop

# Enough times to read a peak to four digits.
_TIMES = 6001
# A decoupler that cuts the total IAE by less than this share has not changed the responses "much".
_MUCH = 0.25
_BY_IAE = "The paper names no measure, and the IAE is our stand-in."


def _simulate(example: str, loop: Loop) -> Response:
    scenario = EXAMPLES[example].scenario
    return loop.simulate(scenario, np.linspace(0, scenario.end, _TIMES))


def _printed(example: str, design: str, uncertainty: str = "") -> Response:
    return _simulate(example, printed_loop(example, design, uncertainty))


def _load_errors(example: str, response: Response) -> np.ndarray:
    """Return |r − y| from the time of the load on, with a column for each output."""
    scenario = EXAMPLES[example].scenario
    (start, _, _), *_ = [*scenario.loads, *scenario.disturbances]
    return np.abs(response.r - response.y)[response.t >= start]


def _nominal(ledger: Ledger) -> None:
    liu, chen, jung = (_printed("wood-berry", design).iae for design in ("Liu", "Chen", "Jung"))
    is_between = (np.minimum(chen, jung) < liu) & (liu < np.maximum(chen, jung))
    what, pinned = "IAE of y1, y2 for Liu; Chen; Jung", "12.37, 26.07; 10.61, 40.50; 18.31, 22.89"
    note = f"{_BY_IAE} In each output the proposed design lies between its rivals."
    ledger.statement("agrees", "figure 6", what, "comparable", [liu, chen, jung], is_between.all(), note, pinned=pinned)

    totals = [_simulate("wood-berry", pid_loop()).iae.sum(), _printed("wood-berry", "Jung, PID").iae.sum()]
    with_pi = [liu.sum(), chen.sum(), jung.sum()]
    what, printed = "total IAE under Liu's, Jung's PID", "similar, and better than each PI design"
    note = f"{_BY_IAE} The PI designs of Liu, Chen and Jung have {text(with_pi)}."
    holds = max(totals) < min(with_pi)
    ledger.statement("agrees", "figure 7", what, printed, totals, holds, note, pinned="36.84, 29.85")


def _retuning(ledger: Ledger) -> None:
    before, after = (_printed("wood-berry", design, "output") for design in ("Liu", "Liu, λ = 5, 3"))
    case = "at λ = (2.5, 6), (5, 3), with output uncertainty"

    old, new = before.overshoot[0], after.overshoot[0]
    what, printed = f"overshoot of y1, %, {case}", "a larger λ1 relieves its setpoint oscillation"
    ledger.statement("agrees", "figure 8", what, printed, [old, new], new < old, pinned="22.47, 6.20")

    old, new = before.rise_time[1], after.rise_time[1]
    what, printed = f"rise time of y2 {case}", "a smaller λ2 makes it faster"
    ledger.statement("agrees", "figure 8", what, printed, [old, new], new < old, pinned="10.20, 6.93")

    old, new = (_load_errors("wood-berry", response).max(axis=0) for response in (before, after))
    what, printed = f"peak errors of y1, y2 after the load {case}", "load rejection degrades in y1 and improves in y2"
    holds = new[0] > old[0] and new[1] < old[1]
    ledger.statement("agrees", "figure 8", what, printed, [old, new], holds, pinned="0.115, 0.427; 0.187, 0.395")

    old, new = (method.radius_test(printed_loop("wood-berry", design)).peak for design in ("Liu", "Liu, λ = 5, 3"))
    what, printed = "nominal peak of ρ at λ = (2.5, 6), (5, 3)", "the price of a smaller λ2 is lower stability"
    ledger.statement("agrees", "figure 8", what, printed, [old, new], new > old, pinned="0.9113, 0.9543")


def _against_rival(ledger: Ledger, example: str, designs: tuple[str, str], overshoots: str, peaks: str = "") -> None:
    """Compare a proposed design with the rival of the same structure: both have the static decoupler, or neither has.

    The `overshoots` and the `peaks` after the load are pinned, unless those favour one design in each output.
    """
    where, names = "figure 9" if example == "vinante-luyben" else "figure 10", "; ".join(designs)
    proposed, rival = (_printed(example, design) for design in designs)
    note = (
        "The paper tunes for a similar speed of rise and judges the curves by eye, so overshoot stands in, as for "
        f"figure 8. The rise times are {text(proposed.rise_time, 2)} against {text(rival.rise_time, 2)}. The total "
        f"IAE, which the paper does not use, is {text(proposed.iae.sum(), 3)} against {text(rival.iae.sum(), 3)}."
    )
    if "Chien" in designs:
        note += " We run Chien's settings as ordinary PI, though the title of his paper says no proportional kick."
    what, printed = f"overshoot of y1, y2, %, for {names}", "improved setpoint tracking"
    ours, theirs = proposed.overshoot, rival.overshoot
    ledger.statement("agrees", where, what, printed, [ours, theirs], (ours < theirs).all(), note, pinned=overshoots)

    errors = [_load_errors(example, response) for response in (proposed, rival)]
    ours, theirs = (error.max(axis=0) for error in errors)
    areas = [np.trapezoid(error, dx=proposed.t[1], axis=0) for error in errors]
    what, printed = f"peak errors of y1, y2 after the load, for {names}", "improved load disturbance rejection"
    remark = f"For comparison, the IAE after the load is {text(areas[0], 3)} against {text(areas[1], 3)}."
    if peaks:
        note = f"The paper names no measure, so the peak error stands in, as for figure 8. {remark}"
        ledger.statement("agrees", where, what, printed, [ours, theirs], (ours < theirs).all(), note, pinned=peaks)
    else:
        note = "The paper names no measure, and the peak errors favour each design in one output:"
        ledger.unverifiable(where, what, printed, f"{note} {text(ours, 3)} against {text(theirs, 3)}. {remark}")


def _rivals(ledger: Ledger) -> None:
    column, reactor, decoupled = "vinante-luyben", "polymer-reactor", ("Liu, decoupled", "Chen, decoupled")
    _against_rival(ledger, column, ("Liu", "Lee"), "0.43, 23.12; 17.33, 33.51", "0.393, 0.263; 0.431, 0.269")
    _against_rival(ledger, column, decoupled, "0.48, 11.97; 8.17, 22.18", "0.285, 0.341; 0.309, 0.432")
    _against_rival(ledger, reactor, ("Liu", "Chien"), "9.83, 0.22; 36.89, 11.61")
    _against_rival(ledger, reactor, decoupled, "18.68, 0.00; 43.05, 4.02")


def _decoupler(ledger: Ledger) -> None:
    for where, example, printed, pinned in [
        ("figure 9", "vinante-luyben", "not remarkably enhanced", "11.94, 11.73"),
        ("figure 10", "polymer-reactor", "somewhat, but not much, enhanced", "7.943, 6.144"),
    ]:
        direct, decoupled = (_printed(example, design).iae.sum() for design in ("Liu", "Liu, decoupled"))
        cut = 1 - decoupled / direct
        what = "total IAE without, with the decoupler"
        note = f"{_BY_IAE} It falls by {100 * cut:.0f} %, and we would call {100 * _MUCH:.0f} % much."
        ledger.statement("agrees", where, what, printed, [direct, decoupled], 0 < cut < _MUCH, note, pinned=pinned)


SECTIONS = (_nominal, _retuning, _rivals, _decoupler)
