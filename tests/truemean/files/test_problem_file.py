import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from truemean import InputError, Problem, load, paper
from truemean.files.problem_file import save

MATRIX = "sensor,a,b\np1,1,0\np2,0,1\np3,1,1\n"
EVERYTHING = """\
matrix = "A.csv"     # relative to this file
max_liars = 0
basis = "B.csv"
bounds = [0, 30]
half_life = "10m"
mode = "sync"
sigma = 1.0
tolerance = 0.25
valid = [-40, 60]
[sensors.p3]
tolerance = 0.5
"""


@pytest.fixture
def problem_file(write):
    write(MATRIX, "A.csv")
    write("column,both\nb,2\na,1\n", "B.csv")
    return lambda content: write(content, "problem.toml")


def described(problem):
    def plain(value):
        if sparse.issparse(value):
            return value.shape, sorted((*map(int, at), x) for at, x in value.todok().items())
        return value.tolist() if isinstance(value, np.ndarray) else value

    return {key: repr(plain(value)) for key, value in vars(problem).items()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_keys_reach_the_problem(problem_file, encoding):
    problem = load(problem_file(EVERYTHING.replace("\n", "\r\n").encode(encoding)))
    assert problem.design.toarray().tolist() == [[1], [2], [3]]  # the basis is matched by name
    assert (problem.sensors, problem.unknowns) == (("p1", "p2", "p3"), ("both",))
    assert (problem.max_liars, problem.half_life, problem.mode) == (0, 600, "sync")
    assert problem.bounds.tolist() == [[0, 30]]
    assert problem.valid.tolist() == [[-40, 60]] * 3
    assert problem.sigma.tolist() == [1, 1, 1]
    assert problem.tolerance.tolist() == [0.25, 0.25, 0.5]


def test_a_matrix_alone_is_a_problem(write):
    problem = load(write("1 0\n0 1\n1 1\n"))
    assert (problem.sensors, problem.unknowns) == (("s1", "s2", "s3"), ("x1", "x2"))
    assert problem.max_liars == 1


def test_arguments_override_the_file_but_not_a_sensors_own_table(problem_file):
    problem = load(problem_file(EVERYTHING), max_liars=2, half_life="1h", tolerance=0, sigma=3)
    assert (problem.max_liars, problem.half_life, problem.sigma[0]) == (2, 3600, 3)
    assert problem.tolerance.tolist() == [0, 0, 0.5]


def test_the_file_is_not_blamed_for_an_argument(problem_file):
    with pytest.raises(InputError, match=r"^max_liars is 5"):
        load(problem_file(EVERYTHING), max_liars=5)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("max_liar = 1", "line 2: there is no key 'max_liar'. Did you mean 'max_liars'"),
        ("half-life = 5", "line 2: .* Did you mean 'half_life'"),
        ("[sensor.p3]\nsigma = 1", "line 2: .* Did you mean 'sensors'"),
        ("[sensors.p33]\nsigma = 1", "line 2: no sensor is named 'p33'. Did you mean 'p3'"),
        ("[sensors.p3]\nsigam = 1", "line 3: .* Did you mean 'sigma'"),
        ("[sensors.p3]\nmax_liars = 1", "line 3: max_liars belongs at the top"),
        ("[sensors.p3]\n[sensors.P3]", "line 3: the sensor 'p3' has two tables"),
        ("[sensors.at1.at]\nsigma = 1", "line 2: a name with a dot needs quotes"),
        ("max_liars = 3", "line 2: max_liars is 3, but there are only 3 sensors"),
        ("max_liars = true", "line 2: max_liars must be a whole number"),
        ("sigma = 0", "line 2: sigma must be a positive number"),
        ("sigma = 1,5", "line 2: .* decimal point"),
        ("valid = [5, 1]", "line 2: valid must be"),
        ("bounds = [[0, 1], [0, 1], [0, 1]]", "line 2: bounds must be"),
        ("half_life = 10m", "line 2: .* Text needs quotes"),
        ('half_life = "soon"', "line 2: half_life must be a positive time"),
        ("mode = “sync”", "line 2: .* straight quotes"),
        ('mode = "synch"', "line 2: mode must be one of"),
        ('basis = "b.cvs"', "line 2: there is no file .* Did you mean 'B.csv'"),
        ('sensor_names = ["a", "b", "c"]', "line 2: sensor_names differs"),
    ],
)
def test_a_mistake_is_named_with_its_line(problem_file, lines, message):
    with pytest.raises(InputError, match=f"problem.toml, {message}"):
        load(problem_file(f'matrix = "A.csv"\n{lines}\n'))


@pytest.mark.parametrize("name", ["absent.toml", "absent.csv", "."])
def test_a_path_that_is_no_file_is_bad_input(tmp_path, name):
    with pytest.raises(InputError, match=r"No such file|directory"):
        load(tmp_path / name)


@pytest.mark.parametrize(
    "problem",
    [
        paper.network(half_life="90s", sigma=[1, 2, np.nan, 1, 1, 1, 1], valid=(0, np.inf)),
        paper.network(mode="sync", steps="constant", links={"L1": ("here", "there")}),
        Problem(sparse.eye_array(2000) / 3, 2, basis=sparse.eye_array(2000, 1000)),
    ],
)
def test_a_saved_problem_loads_as_it_was(tmp_path, problem):
    assert described(load(save(problem, tmp_path))) == described(problem)


AWKWARD = [
    "1",
    "1.5",
    "NA",
    "Total",
    "sensor",
    "=A1",
    "# x",
    "a,b",
    "a;b",
    '"',
    "'",
    " a",
    "A",
    "a",
]
NAMES = st.sampled_from(AWKWARD) | st.text(min_size=1).filter(
    lambda s: s.isprintable() and s.strip()
)


@given(st.lists(NAMES, min_size=1, max_size=4, unique=True), st.integers(1, 3), st.data())
@pytest.mark.trial
def test_any_names_and_values_survive_saving(tmp_path_factory, names, width, data):
    columns = data.draw(st.lists(NAMES, min_size=width, max_size=width, unique=True))
    row = st.lists(st.floats(-1e30, 1e30) | st.just(1.234), min_size=width, max_size=width)
    problem = Problem(
        [data.draw(row) for _ in names],
        0,
        sensors=names,
        columns=columns,
        tolerance=range(len(names)),
    )
    path = save(problem, tmp_path_factory.getbasetemp() / "saved")
    assert described(load(path)) == described(problem)
