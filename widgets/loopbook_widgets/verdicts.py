"""The words above a panel's plots, and how they are shown."""

import html
import math
from collections.abc import Sequence

from loopbook.analysis.interaction import niederlinski
from loopbook.analysis.loop import Loop, loop_names, stability_of
from loopbook.analysis.margins import Margins
from loopbook.display import text
from loopbook.drawing import BLUE, GREEN, ORANGE, RED
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer

PENDING = "(computing…)"
# With a smaller gain margin, or a smaller phase margin in degrees, a loop is nearly unstable.
_LEAST_GAIN_MARGIN, _LEAST_PHASE_MARGIN = 1.2, 10
# Rounding moves a double pole by about this share of its magnitude.
_POLE_ROUNDING = 1e-7


def verdict_html(good: bool | None, lines: Sequence[str], room: str = "") -> str:
    """Return the verdict's box, which is at least as high as the words in `room` would make it."""
    sign, tint = {True: ("✔", GREEN), False: ("✖", RED), None: ("⚠", ORANGE)}[good]
    if good and any(PENDING in line for line in lines):  # what is still to come may be a warning
        sign, tint = "⋯", BLUE
    look = f"border-left:4px solid {tint};background:{tint}18;padding:3px 8px;line-height:17px;min-height:34px"
    words = f"{sign} {'<br>'.join(map(html.escape, lines))}"
    if not room:
        return f'<div class="verdict" style="{look}">{words}</div>'
    return f'<div class="verdict" style="{look}" data-room="✔ {html.escape(room)}"><div>{words}</div></div>'


def refusal_html(words: str) -> str:
    return f'<div class="refusal" role="alert">⚠ {html.escape(words)}</div>'


def code_html(code: str) -> str:
    if not code:
        return "This setting has no line of code."
    # One click selects the whole line.
    line = f'<code class="design-code" style="user-select:all;-webkit-user-select:all">{html.escape(code)}</code>'
    return f'<div style="line-height:17px;padding:3px 0">Click, copy, and paste into your answer: {line}</div>'


def pairing_obstacle(plant: Transfer) -> str:
    """Return why a stable plant cannot have integral action in each loop, if its pairing rules that out."""
    index = niederlinski(plant)
    if index > 0:
        return ""
    return f"Niederlinski's index is {index:.2g}, so no design of this method is stable. Pair the inputs differently."


def settings_words(settings: Sequence[Settings]) -> str:
    """Return a sentence for each loop, with the terms that its controller has."""
    sentences = []
    for i, pid in enumerate(settings, 1):
        terms = [f"kc {pid.kc:.4g}"]
        if pid.ti < math.inf:
            terms.append(f"ti {pid.ti:.4g}")
        if pid.td:
            terms.append(f"td {pid.td:.3g}")
        sentences.append(f"Loop {i}: {', '.join(terms)}.")
    return " ".join(sentences)


def margin_words(gains: Sequence[float], phases: Sequence[float]) -> str:
    """Return the loops' gain margins and phase margins, in degrees, as a sentence."""
    noun = "margins" if len(gains) > 1 else "margin"
    angles = [f"{text(phase, 3)}°" if phase < math.inf else text(phase, 3) for phase in phases]
    return f"Gain {noun} {text(gains, 3)}; phase {noun} {', '.join(angles)}."


def pole_words(pole: complex) -> str:
    """Return a real pole, or the pair that a complex one belongs to."""
    real, imaginary = (part if abs(part) > _POLE_ROUNDING * abs(pole) else 0.0 for part in (pole.real, abs(pole.imag)))
    return f"{text(real, 3)} ± {text(imaginary, 3)}j" if imaginary else text(real, 3)


def _failure_words(loop: Loop) -> tuple[bool, str]:
    """Return whether the loop survives the loss of any one of its loops, and that in words."""
    loops = range(loop.plant.shape[0])
    fragile = [i for i in loops if not stability_of(loop.only([j for j in loops if j != i]))]
    if fragile:
        return False, f"Not stable if loop {loop_names(fragile).replace(', ', ' or ')} fails."
    return True, "Survives the loss of any one loop."


def _stable_words(margins: Sequence[Margins]) -> str:
    return f"Stable. {margin_words([m.gain_up for m in margins], [m.phase for m in margins])}"


def loop_verdict(loop: Loop, failures: bool = True, is_moving: bool = False) -> str:
    """Return stability, margins, and what happens if a loop fails, in one line. In a drag, just the first."""
    verdict = stability_of(loop)
    if not verdict.stable:
        return verdict.reason
    if is_moving:
        return f"Stable. Margins {PENDING}"
    words = _stable_words(loop.margins())
    return f"{words} {_failure_words(loop)[1]}" if failures else words


def graded_verdict(loop: Loop, is_moving: bool) -> tuple[bool | None, str]:
    """Return whether the loop is good, and the words of `loop_verdict`. It gets a warning if it is fragile."""
    if is_moving or not stability_of(loop):
        return stability_of(loop).stable, loop_verdict(loop, is_moving=is_moving)
    margins = loop.margins()
    survives, failures = _failure_words(loop)
    words = f"{_stable_words(margins)} {failures}"
    if any(m.gain_up < _LEAST_GAIN_MARGIN or m.phase < _LEAST_PHASE_MARGIN for m in margins):
        return None, f"{words} It is nearly unstable."
    return survives or None, words
