"""Restoring poles that elements shared before their coefficients were rounded."""

from dataclasses import replace

import numpy as np

from loopbook.errors import LoopbookError
from loopbook.model import term
from loopbook.model.poles import principal_part
from loopbook.model.polynomial import SAME_POLE, clusters, factors_of
from loopbook.model.transfer import Transfer


def share_poles(plant: Transfer, tolerance: float = 0.02) -> Transfer:
    """Return the nearby plant whose simple poles each need as few states as `tolerance` allows.

    Rounding turns one shared unstable pole into several that no controller can move. This drops each singular value
    of a residue that is under `tolerance` times the largest. It changes the model, so it is never done unasked.
    """
    bank = plant._bank
    poles = [group[0] for group in clusters(bank.all_poles.tolist(), SAME_POLE)]
    if bank.delay.any() or (bank.relative_degree < 0).any() or any(len(set(own)) < len(own) for own in bank.poles):
        raise LoopbookError("share_poles takes a proper plant without delays or repeated poles. Use state space.")
    direct = bank.gather(bank.feedthrough[:, None])[0]
    cells = [[list(term.term(gain)) for gain in row] for row in direct]
    for pole in (p for p in poles if p.imag >= 0):
        u, sigma, v = np.linalg.svd(principal_part(plant._rows, pole)[0], full_matrices=False)
        residue = (u * np.where(sigma > tolerance * sigma[0], sigma, 0)) @ v
        (bottom,) = factors_of([pole])
        for (i, j), r in np.ndenumerate(residue):
            top = [2 * r.real, -2 * (r * pole.conjugate()).real] if pole.imag else [r.real]
            cells[i][j] += term.rational(top, bottom)
    return replace(plant, _rows=tuple(tuple(term.add(cell) for cell in row) for row in cells), _parts=())
