import os

import pytest

import lab


@pytest.fixture(scope="module")
def browser():
    if not lab.chromium():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("No Chromium on the PATH or in LOOPBOOK_CHROMIUM.")
    with lab.browser() as own:
        yield own
