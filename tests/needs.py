import os

import pytest


def missing(reason):
    """Skip for want of a tool or data, except in CI, where that is a failure."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
