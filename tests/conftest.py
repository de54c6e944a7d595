import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def no_kept_calibrations(tmp_path_factory):
    """For the whole session, so that it comes before the fixtures that modules share."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GNSS_HUBER_DATA", str(tmp_path_factory.mktemp("data")))
        yield
