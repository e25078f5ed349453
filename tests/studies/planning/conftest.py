import pytest

AIMS = [
    {"min_delta": 1.5},
    {"aim": "first-stage"},
    {"aim": "second-stage"},
    {"aim": "two-regimes", "regimes": (2, 3)},
    {"aim": "any-difference"},
    {"aim": "best-estimate"},
]


@pytest.fixture(scope="module", params=AIMS)
def aim(request):
    """Each aim in turn, as the keywords that plan it for the prototypical design."""
    return request.param
