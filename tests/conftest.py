import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def corpus():
    """The folder of public test problems, which are not part of the project."""
    folder = os.environ.get("PDCUT_CORPUS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set PDCUT_CORPUS to the folder of public test problems")
    return Path(folder)
