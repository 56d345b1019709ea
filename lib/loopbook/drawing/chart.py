"""A chart as plain data: two axes, named marks and a legend. It knows nothing of how it will be drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

# After Okabe and Ito, with the blue lightened to show on a dark theme.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#2b8cd6", "#e08a00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
GREY = "#8a8a8a"
AREA_OPACITY = 0.28
_USUAL_ASPECT = 1.8

Limits = tuple[float, float]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


class Axis(NamedTuple):
    limits: Limits | None = None
    label: str = ""
    log: bool = False
    visible: bool = True

    def ticks(self, most: int) -> np.ndarray:
        """Return round values within the limits, about `most` of them or fewer."""
        low, high = self.limits or (1.0, 10.0)
        if not self.log:
            unit = 10 ** math.floor(math.log10((high - low) / most))
            step = next(unit * k for k in (1, 2, 5, 10) if (high - low) / (unit * k) <= most)
            if self.label.endswith("°") and step > 20:  # a phase is read in quarter turns
                step = 45 * 2 ** max(0, math.ceil(math.log2((high - low) / (45 * most))))
            return step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for multiples in ([1, 2, 5], [1, 3], [1]):
            ticks = np.outer(powers, multiples).ravel()
            ticks = ticks[(ticks >= low * 0.999) & (ticks <= high * 1.001)]
            if len(ticks) <= most:
                break
        return ticks[:: math.ceil(len(ticks) / (most + 1)) or 1]

    def share(self, values: np.ndarray) -> np.ndarray:
        """Return how far along the axis the values lie, from 0 to 1."""
        low, high = self.limits or (1.0, 10.0)
        if self.log:
            return np.log(values / low) / math.log(high / low)
        return (values - low) / (high - low)

    def near(self, values: np.ndarray) -> np.ndarray:
        """Return the values, kept near the window. Far outside it their size only slows the drawing, or overflows."""
        low, high = self.limits or (1.0, 10.0)
        if self.log:
            return np.minimum(np.maximum(values, low / 1e3), high * 1e3)
        return np.minimum(np.maximum(values, low - 50 * (high - low)), high + 50 * (high - low))


class Lines(NamedTuple):
    """Each row of y is a curve. NaN breaks it."""

    x: np.ndarray
    y: np.ndarray
    colours: tuple[str, ...]
    dash: str
    width: float
    opacity: float
    names: tuple[str, ...] = ()
    w: np.ndarray | None = None
    """The frequency of each point, if it is a locus."""

    @property
    def is_result(self) -> bool:
        """Whether it is drawn boldly, as a result is. Guides, arrows and designs to compare with are not."""
        return self.opacity == 1 and self.width >= 1.5 and set(self.colours) != {GREY}


class Points(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    colour: str
    marker: str
    size: int


class Area(NamedTuple):
    """The inside of one closed outline."""

    x: np.ndarray
    y: np.ndarray
    colour: str


class Labels(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    words: tuple[str, ...]
    colour: str


Mark = Lines | Points | Area | Labels


class Key(NamedTuple):
    """An entry of the legend. `sample` is a dash, a marker, "area" or "band"."""

    colour: str
    sample: str


def _coordinates(x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return two real arrays. Without y, x holds points of the complex plane."""
    if y is None:
        x, y = np.real(x), np.imag(x)
    return np.asarray(x, dtype=float), np.asarray(y, dtype=float)


@dataclass(eq=False)
class Chart:
    """Each method adds the mark that is named `key`, or replaces it. A mark with a `label` gets into the legend."""

    title: str
    height: int = 200
    """In pixels."""
    x: Axis = Axis()
    y: Axis = Axis()
    is_plane: bool = False
    """Whether both axes have one scale, so that a circle should look round."""
    is_draft: bool = False
    """Whether it changes too fast for the eye to follow arrows and labels on a locus."""
    marks: dict[str, Mark] = field(default_factory=dict)
    legend: dict[str, Key] = field(default_factory=dict)

    def axes(self, x: Limits, y: Limits, x_label: str, y_label: str, y_ticks: bool = True) -> None:
        self.x, self.y = Axis(x, x_label, self.x.log), Axis(y, y_label, self.y.log, y_ticks)

    def plane(self, radius: float, centre: complex = 0, aspect: float = 2.0) -> None:
        """Take the axes of a complex plane. `aspect` is the chart's width over its height."""
        x, y = centre.real, centre.imag
        self.axes((x - aspect * radius, x + aspect * radius), (y - radius, y + radius), "real part", "imaginary part")
        self.is_plane = True

    @property
    def size(self) -> complex:
        """About how wide and how high it is drawn, in pixels, as width + j·height."""
        (left, right), (low, high) = self.x.limits or (0, 1), self.y.limits or (0, 1)
        aspect = (right - left) / (high - low) if self.is_plane else _USUAL_ASPECT
        return complex(aspect * self.height, self.height)

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        """Return where points x + jy are drawn, measured from the lower left corner."""
        return self.x.share(points.real) * self.size.real + 1j * self.y.share(points.imag) * self.size.imag

    def from_pixels(self, places: np.ndarray) -> np.ndarray:
        """Undo `to_pixels`, for linear axes."""
        (left, right), (low, high), size = self.x.limits or (0, 1), self.y.limits or (0, 1), self.size
        return left + (right - left) * places.real / size.real + 1j * (low + (high - low) * places.imag / size.imag)

    def ticks(self) -> tuple[np.ndarray, np.ndarray]:
        return self.x.ticks(7), self.y.ticks(max(4, self.height // 32))

    def explain(self, labels: str | Sequence[str], colours: Sequence[str], sample: str) -> None:
        """Add entries to the legend."""
        for label, tint in zip([labels] if isinstance(labels, str) else labels, colours):
            if label:
                self.legend[label] = Key(tint, sample)

    def line(
        self,
        key: str,
        x: Any,
        y: Any = None,
        colours: str | Sequence[str] = COLOURS,
        label: str | Sequence[str] = "",
        dash: str = "solid",
        width: float = 2.0,
        opacity: float = 1.0,
        w: np.ndarray | None = None,
    ) -> None:
        """Draw y against x, or complex x in its plane. Each column is a curve. `dash`: dashed, dotted or dashdot."""
        x, y = _coordinates(x, y)
        x, y = x.T, y.T
        if x.shape == y.shape:
            y = np.where(np.isnan(x), np.nan, y)
        palette = [colours] if isinstance(colours, str) else colours
        tints = tuple(palette[i % len(palette)] for i in range(len(y) if y.ndim > 1 else 1))
        names = tuple(filter(None, [label] if isinstance(label, str) else label))
        self.marks[key] = Lines(x, y, tints, dash, width, opacity, names, w)
        has_one_label_for_many = isinstance(label, str) and len(set(tints)) > 1
        self.explain(label, [GREY] if has_one_label_for_many else tints, dash)

    def curves(self, key: str, x: Any, y: np.ndarray, labels: Sequence[str]) -> None:
        """Draw a labelled curve for each column of y. When the colours run out, the dash changes."""
        for n, first in enumerate(range(0, len(labels), len(COLOURS))):
            group, dash = slice(first, first + len(COLOURS)), ("solid", "dashed", "dotted")[n % 3]
            self.line(f"{key} {n}" if n else key, x, y[:, group], COLOURS, labels[group], dash)

    def reference(
        self, key: str, x: Any, y: Any = None, colours: str | Sequence[str] = COLOURS, label: str = ""
    ) -> None:
        """Draw the faint trace of a design to compare against."""
        self.line(key, x, y, colours, label, "dashed", 1.3, 0.6)

    def guide(self, key: str, x: Any, y: Any = None, label: str = "") -> None:
        self.line(key, x, y, GREY, label, "dotted", 1.2)

    def segments(self, key: str, starts: Any, ends: Any, tint: str = GREY, label: str = "", width: float = 1.0) -> None:
        """Draw straight pieces between points of the plane, given as complex numbers."""
        path = np.stack(np.broadcast_arrays(starts, ends, complex(np.nan, np.nan)), axis=-1).ravel()
        self.line(key, path, None, tint, label, width=width)

    def circles(self, key: str, centres: np.ndarray, radii: np.ndarray, tint: str) -> None:
        rim = np.append(np.exp(2j * np.pi * np.arange(0, 61, 2) / 60), complex(np.nan, np.nan))
        self.line(key, (centres[:, None] + radii[:, None] * rim).ravel(), None, tint, width=0.8, opacity=0.5)

    def points(
        self, key: str, x: Any, y: Any = None, tint: str = GREY, label: str = "", marker: str = "circle", size: int = 45
    ) -> None:
        """Draw markers: circle, cross, diamond, square or triangle-up."""
        x, y = map(np.atleast_1d, _coordinates(x, y))
        finite = np.isfinite(x + y)
        self.marks[key] = Points(x[finite], y[finite], tint, marker, size)
        self.explain(label, [tint], marker)

    def critical(self, x: Any, y: Any = None) -> None:
        self.points("critical", x, y, RED, "critical point", "cross", 70)

    def text(self, key: str, x: Any, y: Any, words: Sequence[str], tint: str = GREY) -> None:
        self.marks[key] = Labels(*_coordinates(x, y), tuple(words), tint)

    def area(self, key: str, outline: np.ndarray, tint: str, label: str = "") -> None:
        """Fill an outline of shape (points, 2), such as `region` gives."""
        self.marks[key] = Area(outline[:, 0], outline[:, 1], tint)
        self.explain(label, [tint], "area")
