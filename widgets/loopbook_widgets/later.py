"""When a panel's work is done: one thing at a time, and the slow part once it is on screen or its slider is at rest."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from IPython import get_ipython

# A slider that has not moved for so many seconds is at rest.
_PAUSE = 0.3
# A cell waits at most so many seconds for a slider to come to rest.
_LONGEST_WAIT = 2.0
# A user who has changed nothing for so many seconds will not notice work that is done meanwhile.
_REST = 1.5

Work = Callable[[], None]

TURN = threading.Condition()
"""Held while a panel changes, and while a cell runs. JupyterLab may send the controls' moves to a second thread."""


class _Waiting(NamedTuple):
    timer: asyncio.TimerHandle
    thread: int


_waiting: dict[Work, _Waiting] = {}
_resting: dict[Work, asyncio.TimerHandle] = {}


def is_awaited() -> bool:
    """Tell whether a person is waiting for the present cell."""
    # A notebook in a browser offers to answer input(), and a program that runs a notebook does not.
    return getattr(getattr(get_ipython(), "kernel", None), "_allow_stdin", False)


def after_this_cell(work: Work) -> None:
    """Do the work once, when the present cell has shown its output."""
    events = get_ipython().events

    def once() -> None:
        events.unregister("post_execute", once)
        with TURN:
            work()

    events.register("post_execute", once)


def can_wait() -> bool:
    """Tell whether work can be put off, as it can in a kernel."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def after_a_pause(work: Work) -> None:
    """Do the work in a moment, or before the next cell. Asking again puts it off anew. Outside a kernel, do it now."""
    with TURN:
        cancel(work)
        if can_wait():
            timer = asyncio.get_running_loop().call_later(_PAUSE, finish, work)
            _waiting[work] = _Waiting(timer, threading.get_ident())
        else:
            work()


def after_a_rest(work: Work) -> None:
    """Like `after_a_pause`, for work that nobody waits for: it is put off for longer, and cells go before it."""

    def do() -> None:
        with TURN:
            _resting.pop(work, None)
            work()

    with TURN:
        if work in _resting:
            _resting[work].cancel()
        if can_wait():
            _resting[work] = asyncio.get_running_loop().call_later(_REST, do)
        else:
            do()


def cancel(work: Work) -> bool:
    """Call off work that was put off, and tell whether it was waiting."""
    waiting = _waiting.pop(work, None)
    if waiting:
        waiting.timer.cancel()
    return waiting is not None


def finish(work: Work) -> None:
    """Do work that was put off, if it is still waiting."""
    with TURN:
        if cancel(work):
            TURN.notify_all()
            work()


def _before_a_cell(_: Any) -> None:
    """Bring every panel up to date, and hold it still, so that all that the cell reads belongs to one setting."""
    TURN.acquire()
    # The browser sends a move only once the one before is done, so the end of a drag may still be on its way.
    TURN.wait_for(lambda: all(waiting.thread == threading.get_ident() for waiting in _waiting.values()), _LONGEST_WAIT)
    for work in list(_waiting):
        finish(work)


def _after_a_cell(_: Any) -> None:
    with contextlib.suppress(RuntimeError):  # the cell that imports this module has no turn to give back
        TURN.release()


if _shell := get_ipython():
    _shell.events.register("pre_run_cell", _before_a_cell)
    _shell.events.register("post_run_cell", _after_a_cell)
