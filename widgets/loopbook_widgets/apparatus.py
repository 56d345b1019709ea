"""Drawings of the processes of the last chapters, and of the structure behind μ."""

from loopbook.drawing import BLUE, GREEN, ORANGE, SKY
from loopbook.papers.quadruple_tank import steady_levels
from loopbook_widgets.svg import Diagram, block, instrument, junction, pipe, signal, text, valve, wire

__all__ = ["column", "input_uncertainty", "tanks"]

_PIXELS_A_CM = 1.9


def column() -> Diagram:
    """Draw a binary distillation column with its two composition loops.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import apparatus
    >>> apparatus.column()
    A distillation column. The reflux holds the composition at the top, and the steam that at the bottom.
    """
    trays = "".join(
        f'<path d="M{170 + 14 * (n % 2)},{75 + 20 * n} h46" stroke="currentColor" stroke-opacity=".6"/>'
        for n in range(8)
    )
    parts = [
        f'<rect x="170" y="45" width="60" height="200" rx="24" fill="{GREEN}" fill-opacity=".15" stroke="{GREEN}"/>',
        trays, text(85, 131, "feed: methanol, water"), wire((20, 147), (170, 147)),
        wire((200, 45), (200, 22), (305, 22)), text(250, 10, "vapour"), block(350, 22, "condenser", SKY, 90, 28),
        wire((350, 36), (350, 66), (230, 66)), valve(290, 66), wire((350, 66), (590, 66)),
        text(648, 66, "top product"), text(276, 50, "reflux u₁"),
        signal((520, 66), (520, 89)), instrument(520, 104, "c₁", BLUE), text(610, 104, "top composition y₁"),
        signal((505, 104), (290, 104), (290, 72)),
        wire((200, 245), (200, 275), (590, 275)), text(648, 275, "bottom product"),
        wire((310, 275), (310, 239)), block(310, 225, "reboiler", ORANGE, 80, 28), wire((270, 225), (230, 225)),
        wire((450, 225), (350, 225)), valve(400, 225), text(420, 245, "steam u₂"),
        signal((520, 275), (520, 199)), instrument(520, 184, "c₂", BLUE), text(622, 184, "bottom composition y₂"),
        signal((505, 184), (400, 184), (400, 219)),
    ]  # fmt: skip
    description = (
        "A distillation column. The reflux holds the composition at the top, and the steam that at the bottom."
    )
    return Diagram(description, "".join(parts), 290)


def input_uncertainty() -> Diagram:
    """Draw a loop whose plant has multiplicative uncertainty at its inputs.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import apparatus
    >>> apparatus.input_uncertainty()
    A feedback loop in which an error, the weight times Δ times the input, adds to the input.
    """
    parts = [
        text(22, 85, "r"), wire((36, 85), (81, 85)), junction(90, 85), text(78, 103, "−"),
        wire((99, 85), (128, 85)),
        block(160, 85, "C", BLUE), wire((192, 85), (461, 85)), text(340, 98, "u"),
        wire((225, 85), (225, 28), (258, 28)), block(290, 28, "w", ORANGE), wire((322, 28), (368, 28)),
        text(345, 14, "z"), block(400, 28, "Δ", ORANGE), wire((432, 28), (470, 28), (470, 76)), text(452, 14, "v"),
        junction(470, 85), wire((479, 85), (528, 85)), block(560, 85, "G", GREEN), wire((592, 85), (680, 85)),
        text(698, 85, "y"), wire((645, 85), (645, 130), (90, 130), (90, 94)),
    ]  # fmt: skip
    description = "A feedback loop in which an error, the weight times Δ times the input, adds to the input."
    return Diagram(description, "".join(parts), 140)


def _tank(number: int, x: float, bottom: float, height: float, level: float) -> str:
    water = min(level * _PIXELS_A_CM, height)
    return (
        f'<rect x="{x - 55}" y="{bottom - water:.1f}" width="110" height="{water:.1f}" fill="{SKY}" fill-opacity=".5"/>'
        f'<path d="M{x - 55},{bottom - height} v{height} h110 v-{height}" fill="none" stroke="currentColor" '
        f'stroke-width="1.5"/>{text(x, bottom - height + 20, f"tank {number}")}'
        f"{text(x, bottom - height + 37, f'{level:.1f} cm')}{pipe(SKY, 2, (x, bottom), (x, bottom + 24))}"
    )


def tanks(gamma1: float = 0.7, gamma2: float = 0.6) -> Diagram:
    """Draw the quadruple tank at its steady state. Each pipe is as wide as its share of the flow.

    Parameters
    ----------
    gamma1, gamma2
        The share of each pump's flow that goes to its own lower tank.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import apparatus
    >>> apparatus.tanks(0.4, 0.3)
    Four tanks. Each pump feeds a lower tank, and the upper tank that drains into the other lower tank.
    """
    levels = steady_levels(gamma1, gamma2)
    parts = [
        f'<rect x="120" y="270" width="480" height="20" fill="{SKY}" fill-opacity=".5"/>',
        text(360, 280, "basin"),
    ]
    for n, share, side, tint, top in ((1, gamma1, -1, BLUE, 8), (2, gamma2, 1, ORANGE, 22)):
        x, riser, mark = 360 + 85 * side, 360 + 215 * side, "₁₂"[n - 1]
        far = 360 - 60 * side
        parts += [
            _tank(n, x, 240, 86, levels[n - 1]), _tank(n + 2, x, 112, 64, levels[n + 1]),
            pipe(tint, 4, (riser, 270), (riser, 238)), block(riser, 225, f"pump {n}", tint, 76, 26),
            pipe(tint, 4, (riser, 212), (riser, 142)),
            pipe(tint, 4 * share, (riser, 134), (x + 35 * side, 134), (x + 35 * side, 162)),
            pipe(tint, 4 * (1 - share), (riser, 134), (riser, top), (far, top), (far, 54)),
            f'<circle cx="{riser}" cy="134" r="6" fill="{tint}"/>',
            text(riser + 52 * side, 134, f"γ{mark} = {share:.2f}"),
            text(riser + 62 * side, 60, f"1 − γ{mark} = {1 - share:.2f}"),
            text(riser + 56 * side, 225, f"v{mark}"),
        ]  # fmt: skip
    description = "Four tanks. Each pump feeds a lower tank, and the upper tank that drains into the other lower tank."
    return Diagram(description, "".join(parts), 295)
