import pytest
from optional import require


@pytest.fixture(params=["primme", "scipy"])
def eigensolver(request):
    if request.param == "primme":
        require("primme")
    return request.param


@pytest.fixture(params=["subspace", "alternating"])
def options(request, eigensolver):
    """Each method on each eigensolver."""
    return {"method": request.param, "eigensolver": eigensolver}
