"""Diagrams for the lessons, drawn in the text's own colour so that they suit both themes."""

from loopbook.drawing import BLUE, GREEN, ORANGE, RED
from loopbook.errors import LoopbookError
from loopbook_widgets.svg import Diagram, block, junction, text, wire

__all__ = ["back_calculation", "chain", "mixing", "nyquist_path", "two_loops"]


def two_loops(controller: str = "c") -> Diagram:
    """Draw two single loops on a 2 × 2 plant.

    Parameters
    ----------
    controller
        The controllers' letter, to which each loop adds its subscript.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import diagrams
    >>> diagrams.two_loops("k")
    Two feedback loops. Each controller also reaches the other output through a cross element.
    """
    parts = []
    for n, other, y, side in (("₁", "₂", 45, -1), ("₂", "₁", 185, 1)):
        cross, far = 115 + 26 * side, 230 - y
        parts += [
            text(22, y, f"r{n}"), wire((36, y), (81, y)), junction(90, y), wire((99, y), (148, y)),
            block(180, y, f"{controller}{n}", BLUE), wire((212, y), (418, y)), text(250, y + 12 * side, f"u{n}"),
            block(450, y, f"g{n}{n}", GREEN), wire((482, y), (561, y)), junction(570, y),
            wire((579, y), (680, y)), text(698, y, f"y{n}"), text(78, y + 18 * side, "−"),
            wire((640, y), (640, y + 34 * side), (90, y + 34 * side), (90, y + 9 * side)),
            wire((290, far), (370, cross), (418, cross)), block(450, cross, f"g{n}{other}", ORANGE),
            wire((482, cross), (570, cross), (570, y - 9 * side)),
        ]  # fmt: skip
    return Diagram(
        "Two feedback loops. Each controller also reaches the other output through a cross element.",
        "".join(parts),
        230,
    )


def chain(*blocks: str) -> Diagram:
    """Draw one loop of vector signals through a row of blocks.

    Parameters
    ----------
    blocks
        The blocks' labels, in the order that the signal meets them. The last is the plant.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import diagrams
    >>> diagrams.chain("controller", "decoupler", "plant")
    A feedback loop through controller, decoupler, plant.
    """
    if not blocks:
        raise LoopbookError('Name the blocks in order, such as chain("controller", "plant").')
    parts = [text(22, 35, "r"), wire((36, 35), (81, 35)), junction(90, 35), text(78, 53, "−")]
    x, width = 99.0, 510 / len(blocks)
    for n, words in enumerate(blocks):
        if n == len(blocks) - 1:
            tint = GREEN
        elif n == 0:
            tint = BLUE
        else:
            tint = ORANGE
        parts += [wire((x, 35), (x + 26, 35)), block(x + 13 + width / 2, 35, words, tint, width - 26, 44)]
        x += width
    parts += [wire((x, 35), (680, 35)), text(698, 35, "y"), wire((645, 35), (645, 85), (90, 85), (90, 44))]
    return Diagram(f"A feedback loop through {', '.join(blocks)}.", "".join(parts), 95)


def nyquist_path() -> Diagram:
    """Draw the Nyquist contour, which s follows round the right half-plane.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import diagrams
    >>> diagrams.nyquist_path()
    A path up the imaginary axis, right of the origin, and back on a half circle. Poles on the right lie inside it.
    """
    outline = "M330,235 V139 A14,14 0 0 0 330,111 V15 A110,110 0 0 1 330,235"
    parts = [
        f'<path d="{outline}" fill="{BLUE}" fill-opacity=".12" stroke="{BLUE}" stroke-width="2"/>',
        wire((200, 125), (490, 125)), text(526, 125, "real part"), text(330, 125, "×"),
        wire((318, 66), (318, 20)), text(246, 36, "s = jω, as ω rises"), text(262, 222, "the mirror image"),
        wire((284, 190), (324, 134)), text(216, 194, "an integrator's pole"),
        wire((428, 50), (449, 92)), text(536, 56, "a huge half circle: L = 0"),
        text(572, 180, "a closed-loop pole: one encirclement"), text(150, 90, "a pole outside: none"),
    ]  # fmt: skip
    for x, y, tint in ((385, 70, RED), (385, 180, RED), (250, 90, GREEN), (250, 160, GREEN)):
        parts.append(f'<circle cx="{x}" cy="{y}" r="5" fill="{tint}"/>')
    description = "A path up the imaginary axis, right of the origin, and back on a half circle."
    return Diagram(f"{description} Poles on the right lie inside it.", "".join(parts), 250)


def back_calculation() -> Diagram:
    """Draw a PI controller whose integral also listens to what the valve really does.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import diagrams
    >>> diagrams.back_calculation()
    A PI controller and a valve. The valve's position less the demand feeds back into the integral.
    """
    parts = [
        text(30, 30, "r − y"), wire((54, 30), (128, 30)), block(160, 30, "kc", BLUE), wire((192, 30), (391, 30)),
        wire((90, 30), (90, 90), (128, 90)), block(160, 90, "kc / ti", BLUE), wire((192, 90), (231, 90)),
        junction(240, 90), wire((249, 90), (288, 90)), block(320, 90, "1 / s", BLUE), text(376, 78, "I"),
        wire((352, 90), (400, 90), (400, 39)), junction(400, 30), wire((409, 30), (505, 30)), text(460, 16, "v"),
        block(550, 30, "valve", GREEN, 90), wire((595, 30), (680, 30)), text(698, 30, "u"),
        wire((460, 30), (460, 141)), text(448, 130, "−"), wire((640, 30), (640, 150), (469, 150)),
        junction(460, 150), wire((451, 150), (352, 150)), text(400, 138, "u − v"),
        block(320, 150, "1 / Tt", ORANGE), wire((288, 150), (240, 150), (240, 99)),
    ]  # fmt: skip
    description = "A PI controller and a valve. The valve's position less the demand feeds back into the integral."
    return Diagram(description, "".join(parts), 172)


def mixing() -> Diagram:
    """Draw the mixing process of Balchen's example, with its three loops.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import diagrams
    >>> diagrams.mixing()
    Three feeds mix in a pipe. Flow, temperature and concentration are measured along it.
    """
    feeds = ("hot water: 90 °C, x = 0", "cold water: 10 °C, x = 0", "solution: 20 °C, x = 1")
    sensors = (
        ("flow", "10 l/s", "lag 2 s", "1 s"),
        ("temperature", "50 °C", "lag 5 s", "10 s"),
        ("concentration", "x = 0.5", "lag 3 s", "15 s"),
    )
    parts = [block(345, 205, "mix", GREEN, 44, 130), wire((367, 205), (715, 205))]
    for n, (feed, (name, target, lag, delay)) in enumerate(zip(feeds, sensors)):
        pipe_y, valve_x, sensor_x, signal_y = 160 + 45 * n, 290 - 42 * n, 425 + 115 * n, 100 - 40 * n
        body = f"M{valve_x - 11},{pipe_y - 8} v16 l22,-16 v16 z M{valve_x},{pipe_y} v-14 m-8,0 a8,7 0 0 1 16,0 z"
        parts += [text(88, pipe_y, feed), wire((178, pipe_y), (323, pipe_y))]
        parts += [f'<path d="{body}" fill="{BLUE}" stroke="{BLUE}"/>']
        parts += [wire((sensor_x, 205), (sensor_x, 176)), block(sensor_x, 160, name, ORANGE, 108, 30)]
        parts += [text(sensor_x, 223 + 19 * k, words) for k, words in enumerate((target, lag, f"dead time {delay}"))]
        wires = wire((sensor_x, 145), (sensor_x, signal_y), (400, signal_y))
        wires += wire((304, signal_y), (valve_x, signal_y), (valve_x, pipe_y - 22))
        parts += [f'<g stroke-dasharray="4 3">{wires}</g>', block(352, signal_y, f"controller {n + 1}", BLUE, 96, 28)]
    return Diagram(
        "Three feeds mix in a pipe. Flow, temperature and concentration are measured along it.", "".join(parts), 278
    )
