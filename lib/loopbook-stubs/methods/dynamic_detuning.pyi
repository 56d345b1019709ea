from loopbook.methods.liu import *  # noqa: F403
