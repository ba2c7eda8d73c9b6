import subprocess
import sys

import pytest


def study(folder, *arguments):
    command = [sys.executable, "-m", "truemean_cli", "study", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.trial
def test_a_users_matrix_is_studied_and_redrawn(tmp_path):
    (tmp_path / "A.csv").write_text("1\n1\n1\n1\n1\n")
    done = study(tmp_path, "--quick", "--only", "liars", "--problem", "A.csv", "--max-liars", "2")
    assert done.stdout.split() == ["study/liars.csv", "study/liars.png"], done.stderr
    assert "100%" in done.stderr
    assert "\n5,2,4,robust," in (tmp_path / "study/liars.csv").read_text()

    plot = tmp_path / "study/liars.png"
    drawn = plot.read_bytes()
    plot.unlink()
    assert study(tmp_path, "--redraw").returncode == 0
    assert plot.read_bytes() == drawn


def test_a_folder_that_cannot_be_made_is_a_clear_error(tmp_path):
    (tmp_path / "taken").touch()
    done = study(tmp_path, "--out", "taken")
    assert done.returncode == 2
    assert done.stderr.strip() == "Error: Cannot write to taken: File exists."
