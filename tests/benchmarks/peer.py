"""The same work in python-control, with tenth-order Padé delays."""

import control
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

WOOD_BERRY = [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]


def plant(table):
    """Return the plant in state space. It is built once, outside every timing."""
    size = len(table)
    cells = [
        control.ss(control.tf(k, [lag, 1])) * control.ss(control.tf(*control.pade(t, 10)))
        for row in table
        for k, lag, t in row
    ]
    return np.kron(np.eye(size), np.ones(size)) * control.append(*cells) * np.tile(np.eye(size), (size, 1))


def close(model, gains, times=None):
    count = len(gains)
    if times is None:
        return control.feedback(model * np.diag(gains), np.eye(count))
    controller = control.ss(np.zeros((count, count)), np.eye(count), np.diag(np.divide(gains, times)), np.diag(gains))
    return control.feedback(model * controller, np.eye(count))


def step(loop, t):
    return np.asarray(control.step_response(loop, t, squeeze=False).outputs).transpose(2, 0, 1)


def slider(model, t):
    """Return one slider move: response, poles, and new data in an existing Matplotlib figure, redrawn."""
    canvas = FigureCanvasAgg(figure := Figure())
    lines = [axes.plot(t, 0 * t)[0] for axes in figure.subplots(2, 2).flat]

    def move(factor):
        loop = close(model, [0.2448 * factor, -0.0723], [5.458, 6.278])
        loop.poles()
        for line, y in zip(lines, step(loop, t).reshape(len(t), 4).T):
            line.set_ydata(y)
        canvas.draw()

    return move
