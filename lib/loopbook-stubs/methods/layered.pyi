from loopbook.methods.tsay import *  # noqa: F403
