"""A plant as one system without delays, whose inputs are the plant's own at earlier times."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loopbook.model.anatomy import has_delays, lasting_hidden_modes, modes_of, source_matrices, terms_of
from loopbook.model.bank import Bank
from loopbook.model.cascade import cascade, cascades
from loopbook.model.minimal import without_spare_lasting_states
from loopbook.model.realisation import Realisation, side_by_side
from loopbook.model.transfer import Transfer


class FedSystem(NamedTuple):
    """Input k of `system` is the signal `source[k]`, late by `delay[k]`: a time, or a number of samples."""

    system: Realisation
    source: np.ndarray
    delay: np.ndarray


def _sampled_terms(bank: Bank) -> tuple[list[Realisation], list[int]]:
    """Return each term without its poles at z = 0, and the number of those. They are delays, and need no states."""
    blocks, delays = [], []
    for gain, zeros, poles, exponent in zip(bank.gain, bank.zeros, bank.poles, bank.exponent):
        delay = min(poles.count(0), len(poles) - len(zeros))
        blocks.append(cascade(gain, zeros, sorted(poles, key=abs)[delay:], exponent))
        delays.append(delay)
    return blocks, delays


def _of_model(model: Transfer) -> FedSystem:
    (outputs, inputs), is_sampled = model.shape, bool(model.period)
    matrices = source_matrices(model)
    if matrices and not has_delays(model) and not lasting_hidden_modes(model, is_sampled):
        return FedSystem(matrices, np.arange(inputs), np.zeros(inputs, int))
    bank = terms_of(model)
    blocks, delays = _sampled_terms(bank) if is_sampled else (cascades(bank), bank.delay.tolist())
    of_terms = list(zip(bank.column.tolist(), delays))
    feeds = sorted(set(of_terms))
    into = np.eye(len(feeds))[[feeds.index(feed) for feed in of_terms]]
    out_of = np.eye(outputs)[:, bank.row]
    a, b, c, d = side_by_side(blocks)
    system = Realisation(a, b @ into, out_of @ c, out_of @ d @ into)
    # No loop can hold down a spare copy of an unstable pole. Delays on whole inputs do not change how many are needed.
    grows = (np.abs(bank.all_poles) > 1 if is_sampled else bank.all_poles.real > 0).any()
    if grows and (outputs == 1 or len(feeds) == len(set(bank.column.tolist()))):
        system = without_spare_lasting_states(system, modes_of(model), is_sampled)
    return FedSystem(system, np.array([j for j, _ in feeds], int), np.array([delay for _, delay in feeds]))


@lru_cache(maxsize=8)
def fed_system(plant: Transfer, disturbance: Transfer | None) -> FedSystem:
    """The sources count through the plant's inputs and then the disturbances."""
    own = _of_model(plant)
    if disturbance is None:
        return own
    other = _of_model(disturbance)
    a, b, _, _ = side_by_side([own.system, other.system])
    system = Realisation(a, b, np.hstack([own.system.c, other.system.c]), np.hstack([own.system.d, other.system.d]))
    return FedSystem(system, np.append(own.source, plant.shape[1] + other.source), np.append(own.delay, other.delay))
