"""What is known about a fitted model's errors: warnings in words, and other models that the data allow."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from loopbook.model.interconnection import with_labels
from loopbook.model.propagation import Doubts
from loopbook.model.transfer import Transfer


def with_doubts(model: Transfer, sentences: Sequence[str], plausible: Sequence[Transfer]) -> Transfer:
    """Return the model with these doubts in place of its own. The plausible models take its labels."""
    if not (sentences or plausible):
        return replace(model, _doubts=None)
    models = [with_labels(replace(other, _doubts=None), model) for other in plausible]
    return replace(model, _doubts=Doubts(tuple(sentences), partial(tuple, models)))


def after_an_edit(edited: Transfer, original: Transfer) -> Transfer:
    """Return a model in which some elements were typed over, with the original's doubts about the others."""
    if edited.shape != original.shape:
        return with_doubts(edited, original.doubts, [])

    def mended(other: Transfer) -> Transfer:
        rows = zip(edited._rows, original._rows, other._rows)
        mixed = tuple(tuple(kept if new == old else new for new, old, kept in zip(*row)) for row in rows)
        return replace(other, _rows=mixed, _parts=(), _states=None)

    return with_doubts(edited, original.doubts, [mended(other) for other in original.plausible])
