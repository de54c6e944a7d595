from pathlib import Path

import pytest


@pytest.fixture
def save(tmp_path, monkeypatch):
    """Write a file in an empty working folder, and give its name as a user would type it."""
    monkeypatch.chdir(tmp_path)

    def write(data, name="rover.obs"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes("".join(data).encode() if isinstance(data, list) else data)
        return name

    return write
