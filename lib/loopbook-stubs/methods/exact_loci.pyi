from loopbook.methods.jensen import *  # noqa: F403
