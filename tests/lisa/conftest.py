import pytest


@pytest.fixture(scope="session")
def mbhb(shipped):
    return shipped("lisa-mbhb")
