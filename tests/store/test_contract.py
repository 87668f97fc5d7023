import pytest

from roomkit.testing.store_contract import StoreContract
from tests.support import every_store


@every_store
class TestContract(StoreContract):
    @pytest.fixture
    def store(self, make_store):
        return make_store()
