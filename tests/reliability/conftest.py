import pytest

from tests.support.numbered import NumberedInstruments


@pytest.fixture
def instruments():
    with NumberedInstruments() as instruments:
        yield instruments
