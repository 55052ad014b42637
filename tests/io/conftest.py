import pytest

from tests.io.vendors import heard


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "AAA.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return heard(path, **options)

    return read
