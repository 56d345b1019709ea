"""Drawings for the two chapters that close loops in sequence, Mayne's and Tsay's."""

from loopbook.drawing import BLUE, GREEN, ORANGE, RED
from loopbook_widgets.controls import SUBSCRIPTS
from loopbook_widgets.svg import Diagram, block, instrument, junction, pipe, signal, text, wire

__all__ = ["furnace", "layers", "oven"]


def _heated_chamber(count: int, source: str, target: str) -> str:
    """Return a chamber in which each source of heat reaches its own target, and less strongly all the others."""
    places = [60 + 600 * (n + 0.5) / count for n in range(count)]
    parts = [f'<rect x="60" y="55" width="600" height="150" rx="8" fill="none" stroke="{GREEN}" stroke-width="2"/>']
    for n, x in enumerate(places):
        parts += [
            block(x, 184, f"{source} {n + 1}", ORANGE, 90, 26), block(x, 78, f"{target} {n + 1}", GREEN, 110, 26),
            wire((x, 232), (x, 197)), text(x + 16, 224, f"u{SUBSCRIPTS[n]}"),
            signal((x, 65), (x, 35)), instrument(x, 20, "TT", BLUE), text(x + 30, 20, f"y{SUBSCRIPTS[n]}"),
        ]  # fmt: skip
        for other, end in enumerate(places):
            width = 3 if other == n else 0.7
            parts.append(pipe(RED, width, (x + 12 * (other - n), 170), (end + 16 * (n - other), 95)))
    return "".join(parts)


def oven() -> Diagram:
    """Draw an oven with three heaters and three zones.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import sequential_pictures
    >>> sequential_pictures.oven()
    An oven. Each of three heaters warms all three zones, and each zone has a temperature transmitter.
    """
    description = "An oven. Each of three heaters warms all three zones, and each zone has a temperature transmitter."
    return Diagram(description, _heated_chamber(3, "heater", "zone"), 240)


def furnace() -> Diagram:
    """Draw a boiler furnace with four burners and four coils of tubes.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import sequential_pictures
    >>> sequential_pictures.furnace()
    A furnace. Each of four burners heats all four coils, and each coil has a temperature transmitter.
    """
    description = "A furnace. Each of four burners heats all four coils, and each coil has a temperature transmitter."
    return Diagram(description, _heated_chamber(4, "burner", "coil"), 240)


def layers() -> Diagram:
    """Draw the two layers of Tsay's precompensator for two loops.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import sequential_pictures
    >>> sequential_pictures.layers()
    Controller 1 reaches the plant through layer 1 alone. Controller 2 goes through layer 2 and then layer 1.
    """
    top, middle, bottom = 50, 105, 160
    parts = [block(635, middle, "G", GREEN, 50, 150)]
    for n, y in (("₁", top), ("₂", bottom)):
        parts += [
            text(28, y, f"r{n} − y{n}"), wire((56, y), (80, y)), block(105, y, f"K{n}", BLUE, 50),
            text(585, y - 14, f"u{n}"), wire((660, y), (690, y)), text(704, y, f"y{n}"),
        ]  # fmt: skip
    for x, words in ((255, "layer 2"), (465, "layer 1")):
        frame = f'x="{x - 95}" y="24" width="190" height="162" rx="8"'
        parts += [f'<rect {frame} fill="none" stroke="{ORANGE}" stroke-dasharray="4 3"/>', text(x, 10, words)]
    parts += [
        wire((130, top), (311, top)), junction(320, top), wire((329, top), (433, top)),
        wire((130, bottom), (223, bottom)), block(255, bottom, "P₂₂", ORANGE),
        wire((185, bottom), (185, middle), (223, middle)), block(255, middle, "P₁₂", ORANGE),
        wire((287, middle), (320, middle), (320, top + 9)),
        block(465, top, "P₁₁", ORANGE), wire((497, top), (610, top)),
        wire((395, top), (395, middle), (433, middle)), block(465, middle, "P₂₁", ORANGE),
        wire((497, middle), (530, middle), (530, bottom - 9)),
        wire((287, bottom), (521, bottom)), junction(530, bottom), wire((539, bottom), (610, bottom)),
    ]  # fmt: skip
    description = "Controller 1 reaches the plant through layer 1 alone."
    return Diagram(f"{description} Controller 2 goes through layer 2 and then layer 1.", "".join(parts), 195)
