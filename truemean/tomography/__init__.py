"""Network tomography: the delay of each link, from probes that time whole paths.

A link is an unknown, a path is a sensor, and a path's row counts how often it crosses each link.
"""

from truemean.tomography.link_files import read_network
from truemean.tomography.network import Link, Network, Route, probers
from truemean.tomography.path_files import read_monitors, read_paths, write_paths
from truemean.tomography.planning import Addition, paths_to_add, select_paths
from truemean.tomography.routing import from_both_ends, shortest_paths

__all__ = [
    "Addition",
    "Link",
    "Network",
    "Route",
    "from_both_ends",
    "paths_to_add",
    "probers",
    "read_monitors",
    "read_network",
    "read_paths",
    "select_paths",
    "shortest_paths",
    "write_paths",
]
