"""The built-in calculations. Each is a function of the plant, as a teacher would write it.

A worked solution shows its source. Grading computes these again, so their results are part of the key's format.
"""

import numpy as np

import loopbook as lb
from loopbook.methods.single_loop import ultimate
from loopbook.methods.tsay.low_interaction import decoupling_column


def relative_gain(G: lb.Transfer) -> float:
    """With the other loops open, loop 1 has the gain g₁₁. With them closed, it has 1 over element 11 of the inverse of
    G(0). The relative gain is the first over the second.
    """
    return lb.rga(G)[0, 0]


def niederlinski(G: lb.Transfer) -> float:
    """The index is det G(0) over the product of its diagonal. Were it negative, no controller with integral action and
    the natural signs could be stable.
    """
    return lb.niederlinski(G)


def column_ratios(G: lb.Transfer) -> np.ndarray:
    """A column says what one input does. At s = 0, add up its effects on the other outputs, without their signs, and
    divide by its effect on its own.
    """
    g = np.abs(G(0))
    return g.sum(axis=0) / np.diag(g) - 1


def ultimate_gains(G: lb.Transfer) -> list[float]:
    """A loop has a sustained oscillation when 1 + k g = 0. So find the frequency at which its element has a phase lag
    of 180°, and take k = −1/g there.
    """
    return [ultimate(G, i)[0] for i in range(G.shape[0])]


def liu_gains(G: lb.Transfer, lambda1: float, lambda2: float) -> list[float]:
    """Expand s times the ideal controller as m₀ + m₁s + …. A PI controller gives kC/τI + kC s, so kC is m₁."""
    from loopbook.methods import liu

    return [loop.kc for loop in liu.design(G, (lambda1, lambda2)).settings]


def liu_radius(G: lb.Transfer, lambda1: float, lambda2: float) -> float:
    """A signal that goes round through both cross paths is multiplied by κM₁M₂, where Mᵢ is the complementary
    sensitivity of loop i alone. The radius is the square root of its magnitude. Below 1, it proves stability.
    """
    from loopbook.methods import liu

    return liu.radius_test(liu.design(G, (lambda1, lambda2)).loop).peak


def pair_coupling(G: lb.Transfer) -> float:
    """Y₁₂ is the round trip through both cross paths, over the two direct paths."""
    g = G(0).real
    return g[0, 1] * g[1, 0] / (g[0, 0] * g[1, 1])


def locus_start(G: lb.Transfer) -> float:
    """Integral action makes every Mᵢ(0) equal 1, so the locus starts at Y(0). The controllers cancel from
    det(I + GC)/∏Tᵢ, and leave det G(0) over the product of its diagonal, which is Niederlinski's index.
    """
    return 1 - lb.niederlinski(G)


def seen_gain(G: lb.Transfer, k1: float) -> float:
    """Input 2 disturbs output 1 through g₁₂. Loop 1 answers with −k₁/(1 + k₁g₁₁) times that, which reaches output 2
    through g₂₁, beside the direct path g₂₂.
    """
    g = G(0).real
    return g[1, 1] - g[1, 0] * k1 / (1 + k1 * g[0, 0]) * g[0, 1]


def high_frequency_ratio(G: lb.Transfer) -> float:
    """Loop 1 reaches output 2 through g₂₁P₁₁ + g₂₂P₂₁. Set that to zero as s grows, with the delays left aside: only
    each element's gain over the product of its lags is left.
    """
    column = decoupling_column(G, 0, "high")
    return column[1] / column[0]


def low_frequency_ratio(G: lb.Transfer) -> float:
    """Loop 1 reaches output 2 through g₂₁P₁₁ + g₂₂P₂₁. That is zero at s = 0 if the column is a multiple of the first
    column of the inverse of G(0).
    """
    column = decoupling_column(G, 0, "low")
    return column[1] / column[0]


def gain_margins(G: lb.Transfer, k: list[float]) -> list[float]:
    """With the other loop closed, loop 1's locus is k₁(g₁₁ − g₁₂g₂₁k₂/(1 + g₂₂k₂)), and loop 2's likewise. The margin
    is 1 over the magnitude of the locus where it crosses the negative real axis.
    """
    return [margin.gain_up for margin in lb.Loop(G, lb.diag(k)).margins()]


def seen_plant(G: lb.Transfer, omega0: float, k: list[float]) -> list[float]:
    """Return the magnitude, and the phase in degrees, of the plant h1 that loop 1 sees.

    Loop 2 is closed, and k holds the loops' gains.
    """
    g = G(1j * omega0)
    ### BEGIN SOLUTION
    # Move u1 with r2 = 0. Controller 2 reacts to the disturbance g21 u1, and its move comes back through g12.
    u2_per_u1 = -k[1] * g[1, 0] / (1 + g[1, 1] * k[1])
    h1 = g[0, 0] + g[0, 1] * u2_per_u1
    return [np.abs(h1), np.angle(h1, deg=True)]


def ideal_controllers(G: lb.Transfer, s0: float, h: list[float]) -> list[float]:
    """Return the two ideal controllers, with their detuning factors, at the real value s0.

    h holds the two desired responses there.
    """
    g = G(s0).real
    ### BEGIN SOLUTION
    kappa = g[0, 1] * g[1, 0] / (g[0, 0] * g[1, 1])
    controllers = []
    for i, other in ((0, 1), (1, 0)):
        # Loop i aims at d h alone, so that it gives h with both closed: a d² − b d + 1 = 0.
        a = kappa * h[i] * (1 - h[other])
        b = 1 + kappa * (h[i] - h[other])
        d = 2 / (b + np.sqrt(b**2 - 4 * a))  # the root that is 1 without interaction
        controllers.append(d * h[i] / (g[i, i] * (1 - d * h[i])))
    return controllers


def locus_point(G: lb.Transfer, omega0: float, k: list[float]) -> list[float]:
    """Return the magnitude, and the phase in degrees, of the interaction locus Y ∏M.

    k holds the loops' gains.
    """
    g = G(1j * omega0)
    ### BEGIN SOLUTION
    # det(I + GC) is the product of the single loops' return differences, times 1 − Y ∏M.
    difference = np.eye(len(k)) + g @ np.diag(k)
    locus = 1 - np.linalg.det(difference) / np.diag(difference).prod()
    return [np.abs(locus), np.angle(locus, deg=True)]


def close_in_turn(G: lb.Transfer, omega0: float, k: list[float]) -> list[float]:
    """Close the loops one after another, and return the magnitude of each step's return difference t.

    k holds the loops' gains.
    """
    g = G(1j * omega0)
    ### BEGIN SOLUTION
    # As a check, the product of the return differences is det(I + GK).
    magnitudes = []
    for i in range(len(k)):
        t = 1 + k[i] * g[i, i]
        # Each path gains a way round: to output i, through its controller, and on from input i.
        g = g - k[i] / t * np.outer(g[:, i], g[i, :])
        magnitudes.append(np.abs(t))
    return magnitudes


def boundary_point(G: lb.Transfer, omega0: float) -> np.ndarray:
    """Return the first column (P11, P21) that puts loop 1 on the stability boundary at this frequency.

    The loop's own compensator is 1, and the other loops are open.
    """
    g = G(1j * omega0)
    ### BEGIN SOLUTION
    # A closed-loop pole at jω means 1 + g11 P11 + g12 P21 = 0. That is two real equations, both linear in the column.
    if np.isclose(np.sin(np.angle(g[0, 0] * g[0, 1].conjugate())), 0):
        raise lb.LoopbookError("g11/g12 is real at this ω, so no column puts a pole there. Give them different lags.")
    coefficients = [[g[0, 0].real, g[0, 1].real], [g[0, 0].imag, g[0, 1].imag]]
    return np.linalg.solve(coefficients, [-1, 0])


def next_gains(G: lb.Transfer, omega: list[float], k: list[float], margin: float = 2) -> np.ndarray:
    """Return the gains after one whole step of Jensen's iteration (α = 1) towards this gain margin.

    It is a step of Newton's method, with forward differences for the Jacobian.
    Loop i's exact locus is read at omega[i], and k holds the present gains.
    """
    g = [G(1j * w) for w in omega]

    ### BEGIN SOLUTION
    def readings(gains: np.ndarray) -> np.ndarray:
        # 1 plus exact locus i is 1 over element ii of the inverse return difference.
        inverses = [np.linalg.inv(np.eye(len(k)) + plant @ np.diag(gains)) for plant in g]
        return np.array([1 - (1 / inverse[i, i]).real for i, inverse in enumerate(inverses)])

    gains = np.array(k)
    residuals = 1 / margin - readings(gains)
    increments = 1e-6 * np.diag(gains)
    jacobian = np.column_stack([(readings(gains + dk) - readings(gains)) / dk.sum() for dk in increments])
    return gains + np.linalg.solve(jacobian, residuals)
