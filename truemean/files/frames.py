"""A data frame that has more to it than sensors, values and times is read as its CSV file is.

So the same rules choose its columns and rows, and the same questions are asked of it.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from truemean.files.headers import SURE_SENSOR_HEADINGS
from truemean.files.layout import COUNTERS
from truemean.files.names import keyword
from truemean.files.sheets import Delimited
from truemean.files.time_columns import TIME_HEADINGS, part_of_time

_NAME = Path("the data frame")


def is_plain(frame: Any, sensors: Sequence[str] | None) -> bool:
    """Whether each column is beyond doubt the sensors, the values, the times or one sensor's."""
    kinds = {str(label): dtype.kind for label, dtype in frame.dtypes.items()}
    if frame.index.nlevels > 1 or len(kinds) < len(frame.columns):
        return False
    known = set(sensors or ())
    if list(frame.columns) == list(range(len(sensors or kinds))) or kinds.keys() <= known:
        return True
    free = {name: keyword(name) for name in kinds if name not in known}
    times = [name for name, word in free.items() if word in TIME_HEADINGS or kinds[name] == "M"]
    if len(times) > 1 or any(free[name] == "t" or kinds[name] not in "Mmiuf" for name in times):
        return False
    rest = {word: kinds[name] for name, word in free.items() if name not in times}
    if len(kinds) - len(times) == 2 and rest.get("value", "O") in "iuf":
        return not rest.keys().isdisjoint(SURE_SENSOR_HEADINGS)
    if sensors is not None or keyword(str(frame.index.name)) in SURE_SENSOR_HEADINGS:
        return not rest
    return all(
        kind in "iuf" and word not in (*COUNTERS, *SURE_SENSOR_HEADINGS) and not part_of_time(word)
        for word, kind in rest.items()
    )


def as_sheet(frame: Any) -> Delimited:
    """The frame as text. Its index is a column, unless it only numbers the rows."""
    index = frame.index
    if hasattr(index, "start_time"):  # of periods
        frame = frame.set_axis(index.start_time)
    if index.nlevels == 1 and index.name is None:
        dated = frame.index.dtype.kind in "Mmf"
        if dated and not any(keyword(str(label)) == "time" for label in frame.columns):
            frame = frame.rename_axis("time").reset_index()
        elif frame.index.dtype.kind not in "iuMmf":
            frame = frame.reset_index(allow_duplicates=True)
    else:
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.copy(deep=False)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind == "m":
            frame.isetitem(place, frame.iloc[:, place].dt.total_seconds())
    return Delimited.written(_NAME, lambda sink: frame.to_csv(sink, index=False, mode="wb"))
