import json
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def by_r():
    """Figures that scripts/vaccine_reference.R wrote, with the versions of the R packages that gave them."""
    return json.loads(Path(__file__).with_name("vaccine_reference.json").read_text())
