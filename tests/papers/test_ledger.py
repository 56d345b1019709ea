import pytest

import loopbook as lb
from loopbook.methods import dynamic_detuning
from loopbook.papers import PAPERS
from loopbook.papers.ledger import Ledger, matches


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


def test_each_kind_of_verdict_can_fail():
    ledger = Ledger("paper")
    ledger.agrees("here", "a", "1.0", 2)
    ledger.differs("here", "b", "1.0", 1, "note")
    ledger.misprint("here", "c", "1.0", "2.0", 3)
    with pytest.raises(lb.LoopbookError, match="a; .* b; .* c"):
        ledger.check()


def test_a_changed_method_breaks_the_ledger(monkeypatch):
    design = dynamic_detuning.design
    monkeypatch.setattr(
        dynamic_detuning, "design", lambda plant, lambdas, *a, **k: design(plant, [1.01 * v for v in lambdas], *a, **k)
    )
    with pytest.raises(lb.LoopbookError, match="table 1"):
        lb.reproduce("liu").check()


def test_a_claim_that_fails_is_shown_first_and_unfolded():
    ledger = Ledger("liu")
    ledger.agrees("eq 1", "a <b> gain", "1.0", 1.0)
    ledger.agrees("eq 2", "a lag", "2.0", 3.0)
    first, second = ledger._repr_html_().split("</details>")[:2]
    assert first.startswith("<details open>") and "a lag" in first
    assert second.startswith("<details>") and "a &lt;b&gt; gain" in second
