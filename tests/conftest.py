"""Settings that every test shares."""

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config: pytest.Config) -> None:
    # The first worked case is an unstable design. The tests of that warning ask for it by name.
    config.addinivalue_line("filterwarnings", "ignore:This steady state is unstable")
