from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("calm", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("calm")

REPOSITORY = Path(__file__).resolve().parent.parent


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of test names: archives hold the time, and workers must agree on names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and public test problems, which cannot be redistributed."""
    folder = REPOSITORY.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the data in ../shared, which is not part of the repository")
    return folder


@pytest.fixture(scope="session")
def models():
    return REPOSITORY / "models"
