"""The quadruple tank, linearised at the steady state of any two valve settings. Lengths are in cm, and times in s.

The process is that of K. H. Johansson, IEEE Transactions on Control Systems Technology 8 (2000), 456-465. The
parameters are ours, after his.
"""

import numpy as np

from loopbook.model.building import matrix, rational
from loopbook.model.transfer import Transfer

AREAS, OUTLETS = np.array([28.0, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])
GRAVITY, SENSOR_GAIN = 981.0, 0.5
PUMP_GAINS, VOLTAGES = np.array([3.33, 3.35]), np.array([3.0, 3.0])


def steady_levels(gamma1: float, gamma2: float) -> np.ndarray:
    """Return the four levels at which each tank's outflow equals its inflow."""
    pump1, pump2 = PUMP_GAINS * VOLTAGES
    upper = np.array([(1 - gamma2) * pump2, (1 - gamma1) * pump1])
    flows = np.append([gamma1 * pump1, gamma2 * pump2] + upper, upper)
    return (flows / OUTLETS) ** 2 / (2 * GRAVITY)


def linearised(gamma1: float, gamma2: float) -> Transfer:
    """Return the model from the pumps' voltages to the sensors of the lower tanks."""
    times = AREAS / OUTLETS * np.sqrt(2 * steady_levels(gamma1, gamma2) / GRAVITY)
    lag1, lag2, lag3, lag4 = (rational([1], [time, 1]) for time in times.tolist())
    shares = np.array([[gamma1, 1 - gamma2], [1 - gamma1, gamma2]])
    (k11, k12), (k21, k22) = (SENSOR_GAIN * (times / AREAS)[:2, None] * shares * PUMP_GAINS).tolist()
    return matrix(
        [[k11 * lag1, k12 * lag1 * lag3], [k21 * lag2 * lag4, k22 * lag2]],
        name="Quadruple tank",
        time_unit="s",
        inputs=["pump 1", "pump 2"],
        outputs=["level 1", "level 2"],
    )
