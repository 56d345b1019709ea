"""A diagram's equations, checked and turned into a signal-flow graph."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from loopbook.analysis.limits import Limits, ranges_of
from loopbook.errors import LoopbookError, naming
from loopbook.model.graph import Graph, Nodes
from loopbook.model.interconnection import MAX_NODES, algebraic_loop, connect
from loopbook.model.properties import is_dynamic
from loopbook.model.transfer import Transfer, as_model, size
from loopbook.numerics import Saturation

_FORM = 'Give each signal as a sum of blocks times signals, such as {"e": {"r": 1, "y": -1}, "y": {"e": G}}.'


class Link(NamedTuple):
    """One term of an equation: the signal `target` has `block` times the signal `source` in it."""

    target: str
    source: str
    block: Transfer | Limits

    @property
    def shape(self) -> tuple[int, int] | None:
        """The sizes of the target and of the source, or None if the block serves each channel of any signal."""
        if isinstance(self.block, Transfer):
            return None if self.block.shape == (1, 1) else self.block.shape
        lengths = [len(values) for values in vars(self.block).values() if isinstance(values, tuple)]
        return (lengths[0], lengths[0]) if lengths else None


class Wiring(NamedTuple):
    graph: Graph
    """In it, each limit is a plain wire."""
    nodes: dict[str, Nodes]
    inputs: tuple[str, ...]
    saturations: list[Saturation]
    time_unit: str


def no_such_name(name: Any, kind: str, names: Sequence[str]) -> LoopbookError:
    """Return the error for a name that is not among these, with the nearest one."""
    if not names:
        return LoopbookError(f"The diagram has no {kind} {name!r:.60}, nor any other.")
    nearest = max(names, key=lambda known: difflib.SequenceMatcher(None, str(name).lower(), known.lower()).ratio())
    listed = ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
    return LoopbookError(f"The diagram has no {kind} {name!r:.60}. The nearest is {nearest!r}. Its {kind}s: {listed}.")


def links_of(equations: Any) -> list[Link]:
    if not isinstance(equations, Mapping) or not equations:
        raise LoopbookError(_FORM)
    links = []
    for target, terms in equations.items():
        if not isinstance(terms, Mapping) or not terms:
            raise LoopbookError(f"Signal {target!r:.60} has no terms. {_FORM}")
        for source, block in terms.items():
            with naming(f"Signal {target!r:.60}, from {source!r:.60}"):
                if not all(isinstance(name, str) and name.strip() for name in (target, source)):
                    raise LoopbookError(f"A signal's name is text. {_FORM}")
                links.append(Link(target, source, block if isinstance(block, Limits) else as_model(block)))
    return links


def _describe(link: Link) -> str:
    kind = f"{size(link.block)} block" if isinstance(link.block, Transfer) else "list of limits"
    return f"the {kind} from {link.source!r} to {link.target!r}"


def _sizes(links: list[Link]) -> dict[str, int]:
    """Return each signal's number of channels. A matrix sets two, and any other block passes a size on."""
    same_size: dict[str, list[str]] = {name: [] for link in links for name in (link.target, link.source)}
    claims = []
    for link in links:
        if link.shape:
            claims += [(link.target, link.shape[0], link), (link.source, link.shape[1], link)]
        else:
            same_size[link.target].append(link.source)
            same_size[link.source].append(link.target)
    known: dict[str, tuple[int, Link]] = {}
    while claims:
        name, count, link = claims.pop(0)
        if name not in known:
            known[name] = count, link
            claims += [(other, count, link) for other in same_size[name]]
        elif known[name][0] != count:
            raise LoopbookError(
                f"The sizes do not match at signal {name!r}: {_describe(known[name][1])} makes its size "
                f"{known[name][0]}, and {_describe(link)} makes it {count}."
            )
    return {name: known[name][0] if name in known else 1 for name in same_size}


def _period(links: list[Link]) -> float | None:
    """Return the sampling period that the blocks share. A constant fits any."""
    periods = {
        link.block.period: link
        for link in links
        if isinstance(link.block, Transfer) and (link.block.period or is_dynamic(link.block))
    }
    if len(periods) > 1:
        first, second, *_ = (
            f"{_describe(link)} " + (f"has the period {period:g}" if period else "is continuous")
            for period, link in periods.items()
        )
        raise LoopbookError(
            f"A diagram has one sampling period or none, but {first}, and {second}. "
            "Use sample(plant, period) and tustin(controller, period) with one period."
        )
    return next(iter(periods), None)


def _time_unit(links: list[Link]) -> str:
    units = {link.block.time_unit: link for link in links if isinstance(link.block, Transfer) and link.block.time_unit}
    if len(units) > 1:
        first, second, *_ = (f"{_describe(link)} is in {unit!r}" for unit, link in units.items())
        raise LoopbookError(f"A diagram has one time unit, but {first}, and {second}. Nothing is converted.")
    return next(iter(units), "")


def _add_link(wiring: Wiring, link: Link) -> None:
    graph, sources, targets = wiring.graph, wiring.nodes[link.source], wiring.nodes[link.target]
    if isinstance(link.block, Limits):
        limited = graph.add_nodes(len(sources))
        graph.add_gain(1, sources, limited)
        graph.add_gain(1, limited, targets)
        names = [repr(link.target)] * len(sources)
        wiring.saturations.extend(map(Saturation, sources, limited, *ranges_of(link.block, len(sources)), names))
    elif link.shape:
        connect(graph, link.block, sources, targets)
    else:
        for source, target in zip(sources, targets):
            connect(graph, link.block, [source], [target])


def wire(links: list[Link]) -> Wiring:
    sizes, graph = _sizes(links), Graph(_period(links))
    if sum(sizes.values()) > MAX_NODES:
        raise LoopbookError(f"A diagram has at most {MAX_NODES} scalar signals, and this has {sum(sizes.values()):,}.")
    nodes: dict[str, Nodes] = {name: graph.add_nodes(count) for name, count in sizes.items()}
    defined = {link.target for link in links}
    wiring = Wiring(graph, nodes, tuple(name for name in nodes if name not in defined), [], _time_unit(links))
    for link in links:
        with naming(f"Signal {link.target!r}, from {link.source!r}"):
            _add_link(wiring, link)
    if on_the_loop := set(algebraic_loop(graph)):
        names = [repr(name) for name in nodes if on_the_loop.intersection(nodes[name])]
        raise LoopbookError(
            f"The algebraic loop through {', '.join(names) or 'one block'} has no unique solution: the gain round it "
            "is 1 at infinite frequency. Change a gain or a sign, or add the lag that the model leaves out."
        )
    return wiring


def nodes_of(wiring: Wiring, signal: Any) -> Nodes:
    if not isinstance(signal, str) or signal not in wiring.nodes:
        raise no_such_name(signal, "signal", list(wiring.nodes))
    return wiring.nodes[signal]
