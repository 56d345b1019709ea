"""Work that can wait until a panel is on screen."""

from collections.abc import Callable

from IPython import get_ipython


def is_awaited() -> bool:
    """Tell whether a person is waiting for the present cell."""
    # A notebook in a browser offers to answer input(), and a program that runs a notebook does not.
    return getattr(getattr(get_ipython(), "kernel", None), "_allow_stdin", False)


def after_this_cell(work: Callable[[], None]) -> None:
    """Do the work once, when the present cell has shown its output."""
    events = get_ipython().events

    def once() -> None:
        events.unregister("post_execute", once)
        work()

    events.register("post_execute", once)
