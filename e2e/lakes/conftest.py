import pytest

from lakes.writers import FORMATS


@pytest.fixture(scope="module", params=FORMATS)
def kind(request):
    return request.param
