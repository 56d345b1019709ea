"""Drawings of the first chapters: a tank with dead time, the whole Nyquist plot, singular values, and the M-Δ loop."""

import numpy as np

from loopbook.drawing import BLUE, GREEN, GREY, ORANGE, RED, SKY
from loopbook.papers.plants import WOOD_BERRY
from loopbook_widgets.svg import Diagram, block, instrument, signal, text, valve, wire

__all__ = ["directions", "heated_tank", "large_arc", "m_delta"]

# The radius of the contour's step round s = 0. It is this large so that the arc, its image, fits on the page.
_INDENTATION = 0.08


def _pixels(values: np.ndarray, origin: complex, scale: float) -> np.ndarray:
    """Return the places of complex values on the page, whose y axis points down."""
    return origin + scale * np.conj(values)


def _curve(places: np.ndarray, tint: str, dash: str = "none", arrow_at: int = 0) -> str:
    points = " ".join(f"{place.real:.1f},{place.imag:.1f}" for place in places)
    line = f'<polyline points="{points}" fill="none" stroke="{tint}" stroke-width="2" stroke-dasharray="{dash}"/>'
    return line + _arrow(places[arrow_at - 1], places[arrow_at], tint) if arrow_at else line


def _arrow(start: complex, end: complex, tint: str) -> str:
    return f'<g color="{tint}" stroke-width="2">{wire((start.real, start.imag), (end.real, end.imag))}</g>'


def _label(place: complex, words: str, tint: str = "currentColor") -> str:
    return f'<g color="{tint}">{text(place.real, place.imag, words)}</g>'


def _axes(origin: complex, across: float, up: float) -> str:
    lines = f"M{origin.real - across},{origin.imag} h{2 * across} M{origin.real},{origin.imag - up} v{2 * up}"
    return f'<path d="{lines}" stroke="{GREY}" stroke-opacity=".6"/>'


def heated_tank() -> Diagram:
    """Draw a stirred tank with a steam coil, whose temperature is measured down a pipe.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import basics_pictures
    >>> basics_pictures.heated_tank()
    A tank heated by steam. Its temperature is measured at the end of a pipe, and so after a dead time.
    """
    coil = "M60,115 H215 l10,-16 l14,32 l14,-32 l14,32 l14,-32 l10,16 V170"
    parts = [
        f'<rect x="190" y="60" width="130" height="90" fill="{SKY}" fill-opacity=".3"/>',
        '<path d="M190,40 V150 H320 V40" fill="none" stroke="currentColor" stroke-width="1.5"/>',
        f'<path d="{coil}" fill="none" stroke="{ORANGE}" stroke-width="2"/>',
        text(70, 24, "cold feed"), wire((108, 24), (215, 24), (215, 56)), text(256, 78, "lag: 10 min"),
        valve(130, 115), text(100, 96, "steam u"), wire((320, 135), (630, 135)), text(666, 135, "product"),
        text(440, 120, "a long pipe: dead time θ"), text(600, 120, "temperature y"),
        signal((580, 135), (580, 180)), instrument(580, 195, "c", BLUE),
        signal((565, 195), (130, 195), (130, 121)), wire((630, 195), (595, 195)), text(670, 195, "setpoint r"),
    ]  # fmt: skip
    description = "A tank heated by steam. Its temperature is measured at the end of a pipe, and so after a dead time."
    return Diagram(description, "".join(parts), 215)


def _whole_nyquist_plot(gain: float, origin: complex, title: str) -> str:
    """Return the image of the Nyquist contour under L = gain exp(−2s)/(10s)."""
    scale = 38

    def image(s: np.ndarray) -> np.ndarray:
        return _pixels(gain * np.exp(-2 * s) / (10 * s), origin, scale)

    axis = 1j * np.geomspace(_INDENTATION, 12, 300)
    locus, mirror = image(axis), image(-axis[::-1])
    arc = image(_INDENTATION * np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 60)))
    side = np.sign(gain)
    parts = [
        _axes(origin, 150, 128), _label(origin - 146j, title),
        _curve(mirror, BLUE, "5 4", arrow_at=275), _curve(arc, ORANGE, arrow_at=22), _curve(locus, BLUE, arrow_at=28),
        _label(locus[14] - 26 * side, "ω > 0", BLUE), _label(mirror[-14] - 26 * side, "ω < 0", BLUE),
        _label(arc[45] + 46 * side, "large arc", ORANGE),
        _label(origin - scale, "✕", RED), _label(origin - scale - 8 + 16j, "−1", RED),
    ]  # fmt: skip
    return "".join(parts)


def large_arc() -> Diagram:
    """Draw the whole Nyquist plot of a loop with an integrator, for the right sign of its gain and for the wrong one.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import basics_pictures
    >>> basics_pictures.large_arc()
    Two Nyquist plots, each closed by a large arc. With a negative gain the arc goes round −1.
    """
    right_sign = _whole_nyquist_plot(2.5, 170 + 160j, "kc = 2.5: no encirclement")
    wrong_sign = _whole_nyquist_plot(-2.5, 550 + 160j, "kc = −2.5: one clockwise encirclement")
    description = "Two Nyquist plots, each closed by a large arc. With a negative gain the arc goes round −1."
    return Diagram(description, right_sign + wrong_sign, 295)


def directions() -> Diagram:
    """Draw what the steady-state gains of Wood and Berry's column make of every input of length 1.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import basics_pictures
    >>> basics_pictures.directions()
    A circle of inputs becomes an ellipse of outputs. Its half-axes are the singular values.
    """
    gains = WOOD_BERRY(0).real
    _, singular_values, input_directions = np.linalg.svd(gains)
    as_complex = np.array([1, 1j])
    angles = np.linspace(0, 2 * np.pi, 120)
    circle = np.array([np.cos(angles), np.sin(angles)])
    left, right, input_scale, output_scale = 140 + 150j, 540 + 150j, 80, 5
    parts = [
        _axes(left, 105, 105), _label(left - 138j, "inputs of length 1"),
        _label(left + 135, "reflux u₁"), _label(left - 115j, "steam u₂"),
        _curve(_pixels(as_complex @ circle, left, input_scale), GREY),
        wire((310, 150), (385, 150)), text(347, 134, "G(0)"),
        _axes(right, 125, 112), _label(right - 138j, "the outputs that they give"),
        _label(right + 148, "top y₁"), _label(right - 120j, "bottom y₂"),
        _curve(_pixels(as_complex @ gains @ circle, right, output_scale), GREY),
    ]  # fmt: skip
    for name, value, direction, tint in zip(("strong", "weak"), singular_values, input_directions, (BLUE, ORANGE)):
        direction = direction * np.sign(direction[0])  # either sign is right, so take the one with more reflux
        input_tip = complex(_pixels(as_complex @ direction, left, input_scale))
        output_tip = complex(_pixels(as_complex @ gains @ direction, right, output_scale))
        parts += [_arrow(left, input_tip, tint), _label(left + 1.15 * (input_tip - left) + 18, name, tint)]
        parts += [_arrow(right, output_tip, tint), _label(output_tip + 38 + 8j, f"gain {value:.3g}", tint)]
    description = "A circle of inputs becomes an ellipse of outputs. Its half-axes are the singular values."
    return Diagram(description, "".join(parts), 275)


def m_delta() -> Diagram:
    """Draw the M-Δ structure, in which a perturbation Δ closes a loop round all the rest.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import basics_pictures
    >>> basics_pictures.m_delta()
    A loop of two blocks: the perturbation Δ, and the rest of the system, M.
    """
    parts = [
        block(360, 25, "Δ: the perturbation", ORANGE, 220),
        block(360, 90, "M: all the rest, loops closed", GREEN, 220),
        wire((470, 25), (530, 25), (530, 90), (470, 90)), text(572, 57, "v = Δ z"),
        wire((250, 90), (190, 90), (190, 25), (250, 25)), text(148, 57, "z = M v"),
    ]  # fmt: skip
    return Diagram("A loop of two blocks: the perturbation Δ, and the rest of the system, M.", "".join(parts), 112)
