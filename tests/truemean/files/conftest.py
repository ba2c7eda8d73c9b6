import pytest

from truemean.files import readings


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes, and gives the path."""

    def write(content, name="file.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(params=[readings.FIRST_BLOCK, 1], ids=["by rows", "in bulk"])
def read(request, write, monkeypatch):
    """Gives a file's readings as (sensor, value) or (sensor, value, time), and keeps its notes."""
    monkeypatch.setattr(readings, "FIRST_BLOCK", request.param)
    monkeypatch.setattr(readings, "BLOCK", 30)

    def read(content, sensors="pq", **options):
        file = readings.Readings(write(content), sensors and list(sensors), **options)
        found = [
            (file.sensors[row], *rest)
            for batch in file
            for row, *rest in zip(*(s.tolist() for s in batch if s is not None), strict=True)
        ]
        read.notes = " ".join(file.notes)
        return found

    return read
