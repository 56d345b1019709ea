import numpy as np
import pytest

import loopbook as lb
from loopbook.methods import liu
from loopbook.papers import PAPERS
from loopbook.papers.ledger import Ledger
from loopbook.papers.printed import matches


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_every_verdict_holds(paper):
    ledger = lb.reproduce(paper).check()
    assert len(ledger) >= 10 and all(claim.note for claim in ledger if claim.verdict != "agrees")


@pytest.mark.parametrize(
    ("printed", "computed", "expected"),
    [
        ("0.2448", 0.24485, True),
        ("0.2448", 0.2450, False),
        ("2", 1, False),
        ("1, 2", [1], False),
        ("-1.5 ± 2.0j", [-1.5 + 2.05j], True),
    ],
)
def test_printed_precision(printed, computed, expected):
    assert matches(printed, computed) == expected


RECORDS = {
    "agrees": lambda ledger, value: ledger.agrees("here", "it", "2.00", value),
    "misprint": lambda ledger, value: ledger.misprint("here", "it", "1.00", "2.00", value),
    "differs": lambda ledger, value: ledger.differs("here", "it", "1.00", value, "why", pinned="2.00"),
    "graph": lambda ledger, value: ledger.from_graph("here", "it", "2.1", value, pinned="2.00"),
    "words": lambda ledger, value: ledger.statement("agrees", "here", "it", "large", value, True, pinned="2.00"),
}


@pytest.mark.parametrize("kind", RECORDS)
@pytest.mark.parametrize("value", [2.0, 2.05, 1.0, np.nan, np.inf, [], [2.0, 2.0]])
def test_each_kind_of_record_holds_for_its_own_value_alone(kind, value):
    ledger = Ledger("paper")
    RECORDS[kind](ledger, value)
    assert ledger[0].holds == (value == 2.0)


def test_a_pinned_value_does_not_excuse_a_printed_one():
    ledger = Ledger("paper")
    for printed, value in (("2", 2.0), ("2", 2.2), ("3", 2.0)):
        ledger.agrees("here", "it", printed, value, pinned="2.00")
    assert [claim.holds for claim in ledger] == [True, False, False]


def test_values_from_a_graph_have_one_standard():
    ledger = Ledger("paper")
    for printed in ("2.2", "2.3"):
        ledger.from_graph("here", "it", printed, 2.0, pinned="2.00")
    assert [claim.verdict for claim in ledger] == ["agrees", "differs"] and "9.1 %" in ledger[0].note


def mutants(value):
    """Yield the value with one entry wrong, for each entry: a number lost or moved by a tenth, or a word changed."""
    entries = np.ravel(value)
    if entries.dtype.kind not in "iufc":
        yield "something else"
        return
    for k, entry in enumerate(entries):
        step = max(0.1 * abs(entry), 1.0 if entry == round(entry.real) else 0.0) + 1e-4
        for wrong in (np.nan, entry + 3 * step):
            yield np.where(np.arange(len(entries)) == k, wrong, entries)


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_every_record_fails_if_any_of_its_values_changes(paper, monkeypatch):
    records, statement = [], Ledger.statement

    def note(self, *arguments, pinned, **options):
        if arguments[0] != "unverifiable":
            records.append((arguments, pinned))
        statement(self, *arguments, pinned=pinned, **options)

    monkeypatch.setattr(Ledger, "statement", note)
    assert len([claim for claim in lb.reproduce(paper) if claim.verdict != "unverifiable"]) == len(records)
    mutated = Ledger(paper)
    for (verdict, where, what, printed, computed, *_), pinned in records:
        for wrong in mutants(computed):
            statement(mutated, verdict, where, what, printed, wrong, True, pinned=pinned)
    assert len(mutated) >= len(records) >= 10
    assert [(claim.where, claim.quantity, claim.computed) for claim in mutated if claim.holds] == []


def test_a_changed_method_breaks_the_ledger(monkeypatch):
    design = liu.design
    monkeypatch.setattr(
        liu, "design", lambda plant, lambdas, *a, **k: design(plant, [1.01 * v for v in lambdas], *a, **k)
    )
    with pytest.raises(lb.LoopbookError, match="table 1"):
        lb.reproduce("liu").check()


def test_a_claim_that_fails_is_shown_first_and_unfolded():
    ledger = Ledger("liu")
    ledger.agrees("eq 1", "a <b> gain", "1.0", 1.0)
    ledger.agrees("eq 2", "a lag", "2.0", 3.0)
    first, second = ledger._repr_html_().split("</details>")[:2]
    assert first.startswith("<details open>") and "a lag" in first
    assert "Claims that agree" in second and "a &lt;b&gt; gain" in second


@pytest.mark.parametrize(
    ("printed", "right", "wrong"),
    [
        ("−0.075", -0.0754, 0.0754),
        ("1.5e-3", 0.00154, 0.0017),
        ("2E4", 21000, 26000),
        ("0.37; 8.29", np.array([[0.375], [8.286]]), [8.286, 0.375]),
        ("46.9°, 3 dB and 2 min", [46.9, 3, 2], [46.9, 3, 3]),
        ("Ms < 2", True, False),
        ("stable", "stable", "unstable"),
        ("the loop is stable", np.True_, False),
    ],
)
def test_a_claim_is_read_as_a_stranger_would_write_it(printed, right, wrong):
    ledger = lb.Ledger("paper")
    for computed in (right, wrong):
        ledger.agrees("here", "it", printed, computed)
    assert [claim.holds for claim in ledger] == [True, False]


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (lambda ledger: ledger.agrees("here", "it", 2.10, 2.1), "as text"),
        (lambda ledger: ledger.agrees("here", "it", "2", 2, tolerance=-1), "above zero"),
        (lambda ledger: ledger.agrees("here", "it", "2", 9, tolerance=5), "give 0.05"),
        (lambda ledger: ledger.agrees("here", "it", "1.59", True), "cannot be compared"),
        (lambda ledger: ledger.agrees("here", "it", "Ms < 2", 2.3), "True or False"),
        (lambda ledger: ledger.agrees("here", "it", "PM above 45", 44.6, tolerance=0.1), "True or False"),
        (lambda ledger: ledger.differs("here", "it", "2 or less", 1.2, "why", pinned="1.2"), "True or False"),
        (lambda ledger: ledger.agrees("here", "it", "is stable", lb.Loop(1 / lb.s, 1).stability()), r"\(\).stable"),
        (lambda ledger: ledger.differs("here", "it", "2", 3.14159, "why"), 'pinned="3.142"'),
        (lambda ledger: ledger.misprint("here", "it", "2", "3", 3, cause="author"), "'paper', 'copy'"),
    ],
)
def test_a_record_that_could_mislead_is_refused(record, words):
    with pytest.raises(lb.LoopbookError, match=words):
        record(lb.Ledger("paper"))


@pytest.mark.slow
def test_a_difference_has_a_cause_and_nothing_else_has():
    assert all(bool(claim.cause) == (claim.verdict in ("misprint", "differs")) for claim in lb.reproduce("tsay"))
