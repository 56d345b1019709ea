"""What the paper prints, beside what the library computes."""

import numpy as np

from loopbook.analysis.loop import numerics_of
from loopbook.methods.layered import Stage
from loopbook.methods.stability_equations import equations
from loopbook.model.anatomy import elements_of
from loopbook.model.building import rational
from loopbook.model.elements import coefficients
from loopbook.papers import plants
from loopbook.papers.ledger import Ledger, upper
from loopbook.papers.tsay.examples import EXAMPLES


def _at(stage: Stage, closed: tuple[int, ...]) -> tuple[np.ndarray, list[complex], np.ndarray]:
    """Return the polynomial, its roots, and ωe and ωo in rising order, at the stage's point."""
    plane, point = stage.plane(closed), stage.column.point
    found = equations(plane.polynomial(*point))
    return plane.polynomial(*point), upper(plane.roots(*point)), np.sort(np.append(found.even, found.odd))


def _first(ledger: Ledger) -> None:
    one, two = EXAMPLES["tsay-1"].stages()
    graph = "Read from the plane."
    high = one.ratios("high")
    ledger.agrees("example 1, step 1", "P11 : P21 at high frequency", "600, -350", high * 600 / high[0])
    ledger.misprint("example 1, step 1", "P21 in the text, for P11 = 90", "52.5", "-52.5", 90 * high[1] / high[0])
    ledger.misprint("example 1, step 1", "the ratio in the text", "90, -2.5", "90, -52.5", 90 * high / high[0])
    _, roots, w = _at(one, (0,))
    ledger.misprint("example 1, step 1", "roots", "-30.891, -25.554 ± 44.601j", "-30.891, -35.554 ± 44.601j", roots)
    ledger.agrees("example 1, step 1", "ωe, ωo", "31, 74", w, graph)
    high = two.ratios("high")
    ledger.agrees("example 1, step 2", "P12 : P22 at high frequency", "50, 2625", high * 50 / high[0])
    _, roots, w = _at(two, (1,))
    ledger.agrees("example 1, step 2", "roots", "-0.9896, -25.5052 ± 64.2184j", roots)
    ledger.agrees("example 1, step 2", "ωe, ωo", "10, 70", w, graph, within=0.01)
    whole, _, w = _at(two, (0, 1))
    ledger.agrees("example 1, step 3", "ωe and ωo", "24, 48.5, 70, 113", w, graph, within=0.015)
    fixed, first, second = two.plane().coefficients.T
    printed = "1, 152, 10550, {}, 5025000, 0"
    ledger.misprint("eq 32", "terms without a parameter", printed.format(37300), printed.format(373000), fixed)
    ledger.agrees("eq 32", "terms in P12", "-15750, -1575000, 0", first[3:])
    ledger.agrees("eq 32", "terms in P22", "300, 30600, 1635000, 28575000", second[2:])
    ledger.misprint("eq 36", "constant of Δ", "4500566250", "450056250", whole[-1])
    s = np.array([3j, 40j])
    gain = numerics_of(EXAMPLES["tsay-1"].loop()).characteristic.loop_gain(s)
    top = np.linalg.solve(np.eye(2) + gain, gain)[:, 0, 1] * np.polyval(whole, s) / s
    slope = (top[1] - top[0]) / (s[1] - s[0])
    found = [slope.real, (top[0] - slope * s[0]).real]
    ledger.misprint("eq 36", "numerator 12, in s² and s", "garbled", "13500, 1350000", found)


def _second(ledger: Ledger) -> None:
    lags = np.poly(-1 / np.array([75, 722, 15, 10, 1850]))
    common = rational(lags / lags[-1], [1])
    tops = []
    for i, j in ((1, 0), (1, 1)):
        top, bottom = coefficients(elements_of(plants.UMIST_COLUMN[i, j] * common)[0][0])
        tops.append(np.polydiv(top, bottom)[0][::-1])
    ledger.misprint("eq 37", "Δ, term in s", "26272", "2672", lags[-2] / lags[-1], "As printed the loop is unstable.")
    ledger.misprint("eq 37", "n21, terms in s and s²", "28.984, 8641.61", "228.984, 18641.61", tops[0][1:3])
    ledger.misprint("eq 37", "n22, term in s²", "23593.44", "25593.44", tops[1][2])
    pairs = [root for root in _at(EXAMPLES["umist-column"].stages()[1], (0, 1))[1] if root.imag]
    note = "About 10 % off. The paper's twelve roots include five plant poles, and seem computed with the slip in n22."
    ledger.differs("example 2", "complex roots", "-0.003081 ± 0.006183j, -0.006369 ± 0.008972j", pairs, note)


def _third(ledger: Ledger) -> None:
    example = EXAMPLES["gas-turbine"]
    zero = min(elements_of(plants.GAS_TURBINE)[1][1][0].zeros, key=lambda z: z.real).real
    note = "2525880 gives that numerator the root at −10 that element 12 has."
    ledger.statement("misprint", "example 3", "constant of n22: its root", "252880", zero, abs(zero + 10) < 0.01, note)
    plane = example.stages()[1].plane()
    dampings = [float(min(-root.real / abs(root) for root in plane.roots(a, 40))) for a in (-1.5, 1.5)]
    note = "Eq 41 has −1.5, which is far better damped."
    holds = dampings[0] > 3 * dampings[1] > 0
    ledger.statement("misprint", "example 3", "P12: least damping at −1.5, +1.5", "1.5", dampings, holds, note)
    ledger.unverifiable("example 3", "closed-loop roots", "–", "They are missing from our copy.")


_BOILER = [
    # p̂, b̂, ωe and ωo, roots, gains, zeros. "printed|corrected" marks a misprint.
    (
        "31.089, -13.663, -4.813, -1|31.089, -13.663, -4.813, 1",
        "1, 1.275, 1.1887, 3.0127",
        "0.498, 3.0833",
        "-0.1735, -2.8825 ± 0.4235j",
        "24.871, -10.93, -3.85, 0.80",
        "2.00, 2.55, 2.277, 6.026|2.00, 2.55, 2.377, 6.026",
    ),
    (
        "1, -37.446, 10.488, 3.1136",
        "-1.8386, -2.4114, -3.2656, -1",
        "0.3123, 1.2738, 3.893",
        "-0.1694, -1.0829, -2.8 ± 0.4659j",
        "-0.5, 18.723, -5.244, -15.57|-0.5, 18.723, -5.244, -1.557",
        "1.379, 1.809, 2.449, 0.75",
    ),
    (
        "-1, -1.172, 119.377, -66.851|-1, -1.173, 119.377, -66.851",
        "-1, -1.0373, -1.49, -1.862",
        "0.251, 0.8287, 1.98, 4.9639",
        "-0.1701, -1, -1.273, -2.9126 ± 0.9739j",
        "-0.175, -0.2053, 20.891, -11.699",
        "1.714, 1.778, 2.554, 3.192",
    ),
    (
        "1, 1.8918, 3.5261, 112.214|-1, -1.8918, -3.5261, 112.214",
        "-1, -1.619, -1.3691, -1.2677|-1, -1.1619, -1.3691, -1.2677",
        "0.231, 0.6983, 1.493, 0.6983, 1.496",
        "-0.1737, -1.005, -1.2495, -3.375 ± 0.6531j|-0.1737, -1.005, -1.2495, -2.229, -3.375 ± 0.6531j",
        "-0.15, -0.284, -0.529, 16.832",
        "2.333, 2.711, garbled, 2.958|2.333, 2.711, 3.195, 2.958",
    ),
]


def _fourth(ledger: Ledger) -> None:
    example = EXAMPLES["boiler"]
    for stage, printed in zip(example.stages(), _BOILER):
        (a, b), (high, low) = stage.column.point, stage.directions
        _, roots, w = _at(stage, (stage.index,))
        where = f"example 4, stage {stage.index + 1}"
        names = ("ratios p̂", "ratios b̂", "ωe and ωo", "roots", "gains of the column", "zeros of the column")
        for name, words, value in zip(names, printed, (high, low / high, w, roots, a * high, b * low / (a * high))):
            if "|" in words:
                ledger.misprint(where, name, words.split("|")[0], words.split("|")[1], value)
            elif name != "ωe and ωo":
                ledger.agrees(where, name, words, value)
            elif stage.index == 3:
                ledger.differs(where, name, words, value, "The printed values repeat, so they cannot alternate.")
            else:
                ledger.agrees(where, name, words, value, "Read from the plane.", within=0.005)
    note = "From the printed gain 16.832 and zero 2.958 of eq 53."
    ledger.misprint(where, "the point", "0.15, -0.33", "0.15, -0.35", [16.832 / high[3], 16.832 * 2.958 / low[3]], note)
    for number, own in enumerate(EXAMPLES.values(), 1):
        verdicts = [s.loop(*s.column.point, closed).stability().stable for s in own.stages() for closed in s.sets()]
        note = "The output of an open loop drifts, since the plant integrates." * (number == 1)
        ledger.statement(
            "agrees", f"example {number}", "stable sets of loops", "all", sum(verdicts), all(verdicts), note
        )


def claims() -> Ledger:
    ledger = Ledger("tsay")
    mirrored = equations([1, -2, 3, -1])
    note = (
        "s³ − 2s² + 3s − 1 has alternating ωe, ωo and three unstable roots. The coefficients must share one sign too."
    )
    holds = mirrored.even[0] < mirrored.odd[0] and not mirrored.stable
    ledger.statement(
        "differs", "section 2", "criterion", "real and alternating", [*mirrored.even, *mirrored.odd], holds, note
    )
    for part in (_first, _second, _third, _fourth):
        part(ledger)
    return ledger
