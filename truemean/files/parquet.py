"""Parquet. It is written out as text, so that its cells are held to the same rules as any."""

from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

from truemean.errors import InputError
from truemean.files.errors import INSTALL_ARROW
from truemean.files.sheets import Delimited

MAX_CELLS = 10**9
_CELLS_AT_A_TIME = 2**18


def from_parquet(path: Path) -> Delimited:
    """The file as a sheet, in which the columns' names are line 1."""
    if not find_spec("pyarrow"):
        raise InputError(f"{path} is Parquet, which needs pyarrow: {INSTALL_ARROW}")
    try:
        return Delimited.written(path, lambda sink: _write(path, sink))
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"{path} is not readable Parquet: {str(error)!a}.") from None


def _write(path: Path, sink: IO[bytes]) -> None:
    import pyarrow as pa
    from pyarrow import csv, parquet

    with parquet.ParquetFile(path) as file:
        # pandas stores its index last, but it labels the rows.
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        stored = file.schema_arrow.names
        order = sorted(range(len(stored)), key=lambda k: stored[k] not in index)
        names = ["" if stored[k] == "__index_level_0__" else stored[k] for k in order]
        if (cells := file.metadata.num_rows * len(names)) > MAX_CELLS:
            raise InputError(f"{path} has {cells:,} cells, and the limit is {MAX_CELLS:,}.")
        batches = file.iter_batches(max(_CELLS_AT_A_TIME // len(names), 1), use_threads=False)
        for number, batch in enumerate(batches):
            plain = pa.record_batch([_plain(batch.column(k)) for k in order], names=names)
            csv.write_csv(plain, sink, csv.WriteOptions(include_header=not number))


def _plain(column: Any) -> Any:
    """The column in a type whose text says what it means."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_timestamp(kind):  # stored in UTC, whatever the zone
        return column.cast(pa.timestamp("us", kind.tz), safe=False).view(pa.timestamp("us"))
    if pa.types.is_duration(kind):
        ticks = column.cast(pa.duration("us"), safe=False).view(pa.int64())
        return ticks.cast(pa.decimal128(19, 0)).view(pa.decimal128(19, 6))  # in seconds
    if pa.types.is_nested(kind) or pa.types.is_binary(kind):
        texts = [None if cell is None else _text(cell) for cell in column.to_pylist()]
        return pa.array(texts, pa.string())
    return column


def _text(cell: object) -> str:
    return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell))[:200]
