"""Drawings of the usual control structures, and of a process that uses them."""

from loopbook.drawing import BLUE, GREEN, ORANGE, RED, SKY
from loopbook.errors import LoopbookError
from loopbook_widgets.svg import Diagram, block, instrument, junction, pipe, signal, text, valve, wire

__all__ = ["draw"]


def _heated_tank() -> Diagram:
    parts = [
        f'<rect x="236" y="110" width="168" height="96" rx="16" fill="{RED}" fill-opacity=".12" stroke="{RED}"/>',
        f'<rect x="252" y="92" width="136" height="98" rx="10" fill="{SKY}" fill-opacity=".35" stroke="{SKY}"/>',
        '<path d="M320,62 V165 M300,165 H340" stroke="currentColor" stroke-width="3"/>', text(320, 220, "jacket"),
        pipe(SKY, 3, (30, 70), (275, 70), (275, 100)), text(52, 86, "feed"),
        signal((130, 70), (130, 45)), instrument(130, 30, "T", ORANGE), text(250, 24, "feed temperature: d"),
        pipe(RED, 3, (30, 160), (234, 160)), valve(130, 160), text(52, 176, "steam"), text(130, 138, "valve: u"),
        signal((404, 190), (440, 190)), instrument(455, 190, "T", BLUE), text(566, 190, "jacket temperature: y₂"),
        pipe(SKY, 3, (388, 100), (700, 100)), text(510, 118, "a long pipe: dead time"),
        signal((640, 100), (640, 70)), instrument(640, 55, "T", GREEN), text(620, 24, "product temperature: y"),
    ]  # fmt: skip
    description = "A stirred tank with a steam jacket. The temperatures of the feed, jacket and product are measured."
    return Diagram(description, "".join(parts), 232)


def _comparison(y: float, returns_at: float, start: float = 650) -> list[str]:
    """Return the setpoint, the output, and the feedback to the junction that compares them."""
    return [
        text(16, y, "r"), wire((28, y), (61, y)), junction(70, y), text(58, y + 18, "−"), text(704, y, "y"),
        wire((start, y), (start, returns_at), (70, returns_at), (70, y + 9)),
    ]  # fmt: skip


def _feedforward() -> Diagram:
    parts = [
        *_comparison(120, 165), wire((79, 120), (138, 120)), block(170, 120, "C", BLUE),
        wire((202, 120), (301, 120)), junction(310, 120), wire((319, 120), (408, 120)), text(362, 108, "u"),
        block(440, 120, "G", GREEN), wire((472, 120), (561, 120)), junction(570, 120), wire((579, 120), (690, 120)),
        text(440, 10, "d"), wire((440, 20), (440, 30), (570, 30), (570, 49)), block(570, 65, "Gd", GREEN),
        wire((570, 81), (570, 111)), wire((440, 30), (310, 30), (310, 49)), block(310, 65, "F", ORANGE),
        wire((310, 81), (310, 111)),
    ]  # fmt: skip
    return Diagram("A feedback loop. The disturbance also passes through F, and adds to the move.", "".join(parts), 175)


def _cascade() -> Diagram:
    parts = [
        *_comparison(95, 165), wire((79, 95), (108, 95)), block(140, 95, "C₁", BLUE), wire((172, 95), (211, 95)),
        text(192, 82, "r₂"), junction(220, 95), text(208, 113, "−"), wire((229, 95), (254, 95)),
        block(286, 95, "C₂", ORANGE), wire((318, 95), (358, 95)), text(337, 82, "u"), block(390, 95, "G₂", GREEN),
        wire((422, 95), (451, 95)), junction(460, 95), wire((469, 95), (538, 95)), text(505, 82, "y₂"),
        block(570, 95, "G₁", GREEN), wire((602, 95), (690, 95)), wire((505, 95), (505, 138), (220, 138), (220, 104)),
        text(360, 30, "d"), wire((372, 30), (428, 30)), block(460, 30, "Gd", GREEN), wire((460, 46), (460, 86)),
    ]  # fmt: skip
    return Diagram("Two nested loops. The outer controller sets the inner one's setpoint.", "".join(parts), 175)


def _internal_model() -> Diagram:
    parts = [
        text(16, 30, "r"), wire((28, 30), (61, 30)), junction(70, 30), text(58, 48, "−"), text(120, 18, "e"),
        wire((79, 30), (168, 30)), block(200, 30, "Q", BLUE), wire((232, 30), (408, 30)), text(320, 18, "u"),
        block(440, 30, "G", GREEN), wire((472, 30), (690, 30)), text(704, 30, "y"),
        wire((320, 30), (320, 90), (408, 90)), block(440, 90, "Gm", ORANGE), wire((472, 90), (591, 90)),
        text(530, 78, "ym"), text(582, 104, "−"), junction(600, 90), wire((600, 30), (600, 81)),
        wire((600, 99), (600, 138), (70, 138), (70, 39)), text(220, 125, "y − ym: what the model misses"),
    ]  # fmt: skip
    return Diagram("A model runs beside the process, and only their difference is fed back.", "".join(parts), 148)


def _smith_predictor() -> Diagram:
    parts = [
        *_comparison(30, 140), wire((79, 30), (131, 30)), junction(140, 30), text(128, 48, "−"), text(180, 18, "e"),
        wire((149, 30), (218, 30)), block(250, 30, "C", BLUE), wire((282, 30), (488, 30)), text(420, 18, "u"),
        block(520, 30, "G", GREEN), wire((552, 30), (690, 30)), wire((420, 30), (420, 95), (360, 95)),
        block(280, 95, "G₀ (1 − exp(−θ s))", ORANGE, 160), wire((200, 95), (140, 95), (140, 39)), text(168, 82, "p"),
    ]  # fmt: skip
    return Diagram("A feedback loop with an inner loop that adds the predicted change.", "".join(parts), 150)


def _decoupler(is_inverted: bool) -> Diagram:
    parts = [block(610, 100, "column G", GREEN, 90, 180)]
    sum_x, branch = (250, 490) if is_inverted else (490, 250)
    for n, other, y, side in (("₁", "₂", 25, 1), ("₂", "₁", 175, -1)):
        cross, far, towards = 100 - 25 * side, 200 - y, -1 if is_inverted else 1
        parts += [
            text(40, y, f"e{n}"), wire((54, y), (98, y)), block(130, y, f"c{n}", BLUE), text(196, y - 12, f"v{n}"),
            wire((162, y), (sum_x - 9, y)), junction(sum_x, y), wire((sum_x + 9, y), (565, y)),
            text(530, y - 12, f"u{n}"), wire((655, y), (690, y)), text(704, y, f"y{n}"),
            wire((branch, far), (370 - 75 * towards, cross), (370 - 48 * towards, cross)),
            block(370, cross, f"−g{n}{other} / g{n}{n}", ORANGE, 96),
            wire((370 + 48 * towards, cross), (sum_x, cross), (sum_x, y + 9 * side)),
        ]  # fmt: skip
    source = "the other input of the column" if is_inverted else "the other controller's output"
    return Diagram(f"Each input gets a correction from {source}.", "".join(parts), 200)


_DRAWINGS = {
    "heated tank": _heated_tank,
    "feedforward": _feedforward,
    "cascade": _cascade,
    "internal model control": _internal_model,
    "Smith predictor": _smith_predictor,
    "simplified decoupling": lambda: _decoupler(is_inverted=False),
    "inverted decoupling": lambda: _decoupler(is_inverted=True),
}


def draw(name: str) -> Diagram:
    """Draw the block diagram of a control structure.

    Parameters
    ----------
    name
        "feedforward", "cascade", "internal model control", "Smith predictor", "simplified decoupling" or "inverted
        decoupling"; or "heated tank" for the process.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import structure_diagrams
    >>> structure_diagrams.draw("cascade")
    Two nested loops. The outer controller sets the inner one's setpoint.
    """
    if name not in _DRAWINGS:
        raise LoopbookError(f"There is no drawing {name!r}. There are {', '.join(map(repr, _DRAWINGS))}.")
    return _DRAWINGS[name]()
