"""What is known about a model's errors. It goes with the model through every operation that makes another of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, wraps
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from loopbook.model.transfer import Transfer

_Operation = TypeVar("_Operation", bound=Callable[..., "Transfer"])


@dataclass(frozen=True, eq=False)
class Doubts:
    sentences: tuple[str, ...]
    _build: Callable[[], Sequence[Transfer]]

    @cached_property
    def models(self) -> tuple[Transfer, ...]:
        """The plausible models. They are built only when asked for, so that they slow no design."""
        return tuple(self._build())

    def __reduce__(self) -> tuple[Any, ...]:
        return Doubts, (self.sentences, partial(tuple, self.models))


def with_doubts(model: Transfer, sentences: Sequence[str], plausible: Sequence[Transfer]) -> Transfer:
    """Return the model with these doubts in place of its own. The plausible models take its labels."""
    if not (sentences or plausible):
        return replace(model, _doubts=None)
    names = ("name", "time_unit", "inputs", "outputs", "input_spans", "output_spans", "disturbance")
    labels = {name: getattr(model, name) for name in names}
    models = [replace(other, _doubts=None, **labels) for other in plausible]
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


def _doubts_in(value: Any) -> list[Doubts]:
    if isinstance(value, list | tuple):
        return [doubts for item in value for doubts in _doubts_in(item)]
    doubts = getattr(value, "_doubts", None)
    return [doubts] if doubts else []


def _nth(value: Any, n: int) -> Any:
    """Return an argument with each model in it replaced by its nth plausible one."""
    if isinstance(value, list | tuple):
        return type(value)(_nth(item, n) for item in value) if _doubts_in(value) else value
    if doubts := getattr(value, "_doubts", None):
        return doubts.models[n % len(doubts.models)] if doubts.models else replace(value, _doubts=None)
    return value


def carries_doubts(operation: _Operation) -> _Operation:
    """Make an operation on models pass their doubts on: the same words, and itself applied to the plausible models."""

    @wraps(operation)
    def carrying(*arguments: Any, **options: Any) -> Transfer:
        result = operation(*arguments, **options)
        sources = _doubts_in((*arguments, *options.values()))
        if not sources:
            return result

        def build() -> list[Transfer]:
            return [
                operation(*_nth(arguments, n), **{name: _nth(value, n) for name, value in options.items()})
                for n in range(max(len(doubts.models) for doubts in sources))
            ]

        sentences = dict.fromkeys(sentence for doubts in sources for sentence in doubts.sentences)
        return replace(result, _doubts=Doubts(tuple(sentences), build))

    return carrying  # type: ignore[return-value]
