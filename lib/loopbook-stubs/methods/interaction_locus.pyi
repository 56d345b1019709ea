from loopbook.methods.balchen import *  # noqa: F403
