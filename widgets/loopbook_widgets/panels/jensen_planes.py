"""What Jensen's panels share: several loci in one plane."""

from collections.abc import Sequence

import numpy as np

from loopbook.drawing import Chart, add_locus, colour

# Labels on more loci than these would crowd the plane, and slow a drag.
_LABELLED_LOCI = 2


def add_loci(chart: Chart, w: np.ndarray, loci: np.ndarray, names: Sequence[str]) -> None:
    """Draw each column as a locus with its arrow, and label some frequencies on the first ones."""
    for i, name in enumerate(names):
        add_locus(chart, f"locus {i}", w, loci[:, i], colour(i), name, most=3 if i < _LABELLED_LOCI else 0)
