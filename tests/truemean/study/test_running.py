import re
from pathlib import Path

import numpy as np
import pytest

from truemean import attacks, study
from truemean.errors import InputError
from truemean.problem import Problem
from truemean.study import aggregators, momentum_attacks, served
from truemean.study.experiments import EXPERIMENTS
from truemean.study.tables import read_table

DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    study.run(folder, quick=True)
    return folder


@pytest.fixture
def registries():
    """Forgets whatever a test registers."""
    kept = [attacks.ATTACKS, aggregators.AGGREGATORS]
    kept += [momentum_attacks.MOMENTUM_ATTACKS, served.ESTIMATORS]
    before = [set(registry) for registry in kept]
    yield
    for registry, names in zip(kept, before, strict=True):
        for name in registry.keys() - names:
            del registry[name]


def last(folder, name, *keys):
    """The error at the last checkpoint, by these columns."""
    table = read_table(folder / f"{name}.csv")
    return {tuple(row[key] for key in keys): row["error"] for row in table}


@pytest.mark.timeout(900)
@pytest.mark.trial
def test_a_quick_study_runs_every_experiment(folder):
    for name in EXPERIMENTS:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    why = last(folder, "why", "method")
    assert why["robust",] < 1 < 5 < why["algorithm1",] < why["least-squares",]
    assert len(last(folder, "panels", "panel")) == 6
    assert len(last(folder, "attacks", "attack", "mode", "method")) == 13 * (16 + 11)
    assert all(row["objective"] < row["bound"] for row in read_table(folder / "theorem.csv"))
    liars = last(folder, "liars", "sensors", "liars", "method")
    assert liars[7, 1, "robust"] < 2 < 100 < liars[7, 2, "robust"]
    partial = last(folder, "partial", "liar", "method", "condition")
    assert partial["s5", "l1", "holds"] < 1


@pytest.mark.trial
def test_the_seed_decides_the_numbers(tmp_path):
    tables = [
        study.run(tmp_path, only=["why"], quick=True, seed=s)[0].read_text() for s in (1, 2, 1)
    ]
    assert tables[0] == tables[2] != tables[1]


@pytest.mark.trial
def test_the_example_in_the_docs_runs(registries, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (DOCS / "study.md").read_text(), re.DOTALL)
    exec(example, {})
    errors = last(tmp_path / "mine", "attacks", "method", "attack")
    for method in ("midrange", "midrange bucketed", "midrange buffered", "unweighted"):
        assert np.isfinite([errors[method, "drift"], errors[method, "reverse"]]).all()


@pytest.mark.trial
def test_a_matrix_that_determines_too_little_leaves_blanks(tmp_path):
    problem = Problem([[1, 1], [2, 2], [1, 1], [0, 0]], bounds=(1e5, np.inf))
    study.run(tmp_path, problem, only=["why", "theorem"], quick=True)
    assert np.isnan(last(tmp_path, "why", "method")["robust",])
    assert all(np.isnan(row["bound"]) for row in read_table(tmp_path / "theorem.csv"))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"only": ["panel"]}, "Did you mean 'panels'"),
        ({"seed": -1}, "zero or more"),
        ({"problem": Problem(np.ones((1000, 100)))}, "1000x100, too large"),
        ({"problem": Problem(np.zeros((3, 1)))}, "all zeros"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        study.run(tmp_path / "out", **settings)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["", "method,n,error\n", "a,b\n1\n", "method,n,error\nl1,8,x\n"])
def test_a_spoilt_table_is_named(tmp_path, text):
    (tmp_path / "why.csv").write_text(text)
    with pytest.raises(InputError, match=r"why\.csv is not as the study wrote it"):
        study.redraw(tmp_path)
