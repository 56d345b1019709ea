"""bqplot, also where pandas is absent.

bqplot imports pandas for dates and data frames, which no panel has. The live site leaves pandas out until a cell
imports it, since it would add 6 MB to a first visit. There bqplot is shown a stand-in while it is imported.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

if find_spec("pandas"):
    import bqplot as bqplot
else:
    _stand_in = ModuleType("pandas")
    vars(_stand_in)["DataFrame"] = dict  # the one name that bqplot needs at once, for its radar chart
    sys.modules["pandas"] = _stand_in
    try:
        import bqplot as bqplot
    finally:
        del sys.modules["pandas"]
    vars(_stand_in)["__getattr__"] = lambda name: getattr(import_module("pandas"), name)
