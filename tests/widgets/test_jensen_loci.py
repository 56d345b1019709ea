import asyncio
from dataclasses import replace

import pytest

from loopbook.methods.jensen import exact_loci
from loopbook_widgets import JensenLoci


def test_the_classical_reading_is_the_default_and_the_thesis_one_is_beside_it():
    panel = JensenLoci()
    assert [settings.kc for settings in panel.solution.settings] == pytest.approx([0.672506, 0.0887394], rel=1e-3)
    panel.reading = "thesis"
    assert panel.solution is None and panel.iterations.gains[-1] == pytest.approx([0.508158, 0.0815563], rel=1e-3)
    assert panel._loci.shown["nearest"].x == pytest.approx(-1 / 3, abs=1e-3) and "our inference" in panel.verdict
    panel.reading = "classical"
    assert panel.iterations is None and panel.solution.met


def test_the_thesis_pi_iteration_is_shown_to_fail():
    panel = JensenLoci(form="PI", reading="thesis")
    assert panel.verdict.startswith("Unstable") and "failed" in panel.verdict and "prove stability" not in panel.verdict
    assert panel.controls["phase_margin1"].layout.display == "none"


def test_the_proof_comes_from_the_encirclements_and_not_from_dominance_alone(monkeypatch):
    verdict = JensenLoci(example="unstable-reactor").verdict
    assert "prove stability (encirclements of −1: 1, 1; needed in all: 2)" in verdict
    assert "prove nothing" in JensenLoci(form="PI").verdict
    nyquist_test = exact_loci.nyquist_test
    monkeypatch.setattr(exact_loci, "nyquist_test", lambda loop: replace(nyquist_test(loop), stable=None))
    assert "prove nothing" in JensenLoci().verdict


def test_an_unmet_request_is_not_called_impossible():
    panel = JensenLoci(gain_margin1=10, gain_margin2=1.5)
    assert panel.verdict.startswith("Stable")
    panel.set(form="PI", gain_margin1=2, gain_margin2=2)
    assert "The search found no" in panel.verdict and "one may exist" in panel.verdict


def test_the_thorough_search_waits_until_the_slider_is_at_rest(monkeypatch):
    monkeypatch.setattr("loopbook_widgets.later._PAUSE", 0)
    panel = JensenLoci(gain_margin1=10)

    async def drag():
        for margin in (1.3, 1.5):
            panel.controls["gain_margin2"].value = margin
            assert "Still searching" in panel._status.value
        await asyncio.sleep(0.01)

    asyncio.run(drag())
    assert panel.solution.gain_margins == pytest.approx((10, 1.5), rel=1e-3) and panel.verdict.startswith("Stable")
