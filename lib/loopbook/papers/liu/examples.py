"""The three examples, and their rival tunings."""

from dataclasses import dataclass

from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Scenario
from loopbook.methods import liu as method
from loopbook.methods.liu.spectral_radius import perturbed
from loopbook.model.building import diag, s
from loopbook.model.pid import pid
from loopbook.model.transfer import Transfer
from loopbook.papers import plants

UNCERTAINTIES = {"input": diag([(s + 0.3) / (s + 1)] * 2), "output": diag([-(s + 0.2) / (2 * s + 1)] * 2)}


@dataclass(frozen=True)
class Example:
    plant: Transfer
    lambdas: tuple[float, float]
    scenario: Scenario
    designs: dict[str, Transfer]
    """The printed controllers, each with its decoupler if it has one."""


def _pi(kc1: float, ti1: float, kc2: float, ti2: float, decoupled: Transfer | None = None) -> Transfer:
    controller = diag([pid(kc1, ti1), pid(kc2, ti2)])
    return controller if decoupled is None else method.decoupler(decoupled) @ controller


def _scenario(gap: float, load: float) -> Scenario:
    return Scenario(3 * gap, [(0, 0, 1), (gap, 1, 1)], [(2 * gap, 0, load), (2 * gap, 1, load)])


EXAMPLES = {
    "wood-berry": Example(
        plants.WOOD_BERRY,
        (2.5, 6.0),
        _scenario(100, -0.1),
        {
            "Chen": _pi(0.436, 11.0, -0.0945, 15.5),
            "Jung": _pi(0.19, 8.51, -0.099, 8.58),
            "Jung, PID": diag(
                [pid(0.27, 6.91, 3.935, 0) / (1.81 * s + 1), pid(-0.103, 5.9, 1.88, 0) / (0.175 * s + 1)]
            ),
            "Liu": _pi(0.2448, 5.458, -0.0723, 6.278),
            "Liu, λ = 5, 3": _pi(0.1807, 6.9055, -0.091, 5.2722),
        },
    ),
    "vinante-luyben": Example(
        plants.VINANTE_LUYBEN,
        (2.0, 0.3),
        _scenario(40, -1),
        {
            "Chen, decoupled": _pi(1.21, 4.64, 3.74, 1.1, plants.VINANTE_LUYBEN),
            "Lee": _pi(-1.31, 2.26, 3.97, 2.42),
            "Liu": _pi(-1.5417, 6.2599, 4.3518, 7.4832),
            "Liu, decoupled": _pi(1.8816, 7.086, 7.7751, 8.1638, plants.VINANTE_LUYBEN),
        },
    ),
    "polymer-reactor": Example(
        plants.POLYMER_REACTOR,
        (0.3, 1.5),
        Scenario(80, [(0, 0, 1), (20, 1, 1)], disturbances=[(50, 0, 1)]),
        {
            "Chen, decoupled": _pi(6.67, 1.04, 1.67, 1.57, plants.POLYMER_REACTOR),
            "Chien": _pi(0.263, 1.42, 0.163, 1.77),
            "Liu": _pi(0.2908, 4.6962, 0.0869, 1.3518),
            "Liu, decoupled": _pi(7.7294, 3.8647, 1.2136, 2.0632, plants.POLYMER_REACTOR),
        },
    ),
}


def printed_loop(example: str, design: str, uncertainty: str = "") -> Loop:
    """Return an example's plant under one of its printed controllers, perhaps with one of the `UNCERTAINTIES`."""
    loop = Loop(EXAMPLES[example].plant, EXAMPLES[example].designs[design])
    return perturbed(loop, UNCERTAINTIES[uncertainty], uncertainty) if uncertainty else loop


def pid_loop() -> Loop:
    """Return example 1 under the proposed PID controllers, each with a derivative filter of 0.1 τD."""
    column = EXAMPLES["wood-berry"]
    return method.design(column.plant, column.lambdas, "PID").loop
