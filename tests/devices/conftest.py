import pytest


@pytest.fixture(autouse=True)
def always_in_own_folder(in_own_folder):
    """A device saves its runs in the working folder."""
