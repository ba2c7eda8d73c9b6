"""Matrices with known certificates."""

import truemean
from truemean import paper, tomography

# Matrix, m, share, verdict, and how many unknowns are not protected.
TABLE = [
    ("paper A", 1, 0.4, "holds", 0),
    ("paper A", 2, 2 / 3, "fails", 4),
    ("paper P", 0, None, "fails", 6),
    ("paper partial", 1, 0.5, "fails", 1),
    ("stackloss", 1, 0.197418, "holds", 0),
    ("stackloss", 2, 0.361761, "holds", 0),
    ("ieee14", 1, 0.25, "holds", 0),
    ("ieee118", 1, 0.25, "holds", 0),
    ("geant", 1, 0.25, "holds", 0),
    ("abilene", 1, 0.5, "fails", 1),
]
_PAPER = {
    "paper A": paper.PATHS @ paper.BASIS,
    "paper P": paper.PATHS,
    "paper partial": paper.PARTIAL_RECOVERY,
}


def table_problem(name, liars, data):
    """The problem of one row of `TABLE`; `data` is the folder of public data sets."""
    if name in _PAPER:
        return truemean.Problem(_PAPER[name], liars)
    if (data / name).is_dir():
        return truemean.load(data / name / "A.csv", max_liars=liars)
    network = tomography.read_network(data / "topologies" / f"{name}.csv")
    return network.problem(tomography.shortest_paths(network), liars)
