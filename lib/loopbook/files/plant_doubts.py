"""A fitted plant's doubts, as every plant file holds them: sentences, and a list of models."""

from collections.abc import Sequence
from typing import Any

from loopbook.errors import LoopbookError
from loopbook.model.doubts import after_an_edit, with_doubts
from loopbook.model.transfer import Transfer, size

MAX_MODELS = 100


def stored_models(plant: Transfer) -> list[Transfer]:
    """Return the plant and then its plausible models. The copy shows later which elements were typed over."""
    return [plant, *plant.plausible] if plant.plausible else []


def checked_list(models: Any) -> list[Any]:
    if not isinstance(models, list) or len(models) > MAX_MODELS:
        raise LoopbookError(f"plausible must be a list of up to {MAX_MODELS} models. Fit again, or delete it.")
    return models


def restored(plant: Transfer, sentences: Any, models: Sequence[Transfer]) -> Transfer:
    """Return the plant with the doubts that were stored beside it."""
    if not isinstance(sentences, list) or not all(isinstance(sentence, str) for sentence in sentences):
        raise LoopbookError('doubts must be a list of sentences, such as ["The valve was sticking."].')
    for model in models:
        if model.shape != plant.shape:
            raise LoopbookError(f"plausible has a {size(model)} model, and the plant is {size(plant)}. Delete it.")
    if not models:
        return with_doubts(plant, sentences, [])
    return after_an_edit(plant, with_doubts(models[0], sentences, models[1:]))
