from loopbook.methods.mayne import *  # noqa: F403
