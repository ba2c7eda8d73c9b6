"""Run the benchmarks, each in a process of its own, going on past one that fails."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).parent


def runnable() -> list[str]:
    """The modules without a __main__ block are the benchmarks' shared helpers."""
    modules = sorted(FOLDER.glob("[!_]*.py"))
    return [path.stem for path in modules if '"__main__"' in path.read_text(encoding="utf-8")]


def passes(name: str) -> bool:
    print(f"\n== {name}", flush=True)
    start = time.monotonic()
    status = subprocess.call([sys.executable, "-m", f"benchmarks.{name}"], cwd=FOLDER.parent)
    print(f"== {name} {'failed' if status else 'finished'} after {time.monotonic() - start:.0f} s")
    return status == 0


def main() -> None:
    known = runnable()
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Only: {', '.join(known)}.")
    names = parser.parse_args().names or known
    for name in sorted(set(names) - set(known)):
        parser.error(f"there is no benchmark {name!r}; choose from {', '.join(known)}")
    if failed := [name for name in names if not passes(name)]:
        sys.exit(f"\nFailed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
