"""The paths that use Polars: Parquet, and large delimited files."""

import io
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from evdsl.data.grid import Grid, RawColumn
from evdsl.data.memory import ArrayColumn, ZonedColumn, unplaced
from evdsl.data.parquet_size import unpacked_size
from evdsl.diagnostics import Span, SpecError
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.members import LARGEST_INTEGER
from evdsl.limits import require_bytes

POLARS_FAULTS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


@dataclass(frozen=True, eq=False)
class SeriesColumn:
    """Strings, with null for an empty cell."""

    cells: pl.Series

    def distinct(self) -> tuple[list[str], Ints]:
        cells = self.cells.fill_null("")
        texts = cells.unique(maintain_order=True)
        return texts.to_list(), cells.cast(pl.Enum(texts)).to_physical().to_numpy().astype(np.int64)

    def floats(self) -> Floats | None:
        values = self.cells.cast(pl.Float64, strict=False)
        clean = values.null_count() == self.cells.null_count() and values.is_finite().all()
        return values.to_numpy() if clean else None

    def integers(self) -> Ints | None:
        values = self.cells.cast(pl.Int64, strict=False)
        if values.null_count() or not values.is_between(-LARGEST_INTEGER, LARGEST_INTEGER).all():
            return None
        return values.to_numpy(writable=True) if (values.cast(pl.String) == self.cells).all() else None


def split_regular(text: str, separator: str, width: int) -> tuple[list[RawColumn], Ints] | None:
    """The columns below the header and each row's line, or None unless each line is one plain record."""
    content = text.encode()
    # Python counts these four as white space, and Polars doesn't.
    if any(mark in text for mark in "\x1c\x1d\x1e\x1f"):
        return None
    if not separator.isascii() or (b'"' in content and not _simply_quoted(content, separator)):
        return None
    try:
        schema = {str(position): pl.String for position in range(width)}
        frame = pl.read_csv(content, has_header=False, separator=separator, schema=schema)
    except POLARS_FAULTS:
        return None
    if frame.height != content.count(b"\n") + 1:
        return None
    if not text.isascii() or any(mark in text for mark in ' "\t\v\f'.replace(separator, "")):
        frame = frame.select(pl.all().str.strip_chars().replace("", None))
    filled = frame.select(pl.sum_horizontal(pl.all().is_not_null())).to_series().to_numpy(writable=True)
    filled[0] = 0
    # A lone cell may be a comment, or a row with other separators.
    if width > 1 and frame[:, 0].filter(filled == 1).str.contains(r"^(#|//) |[,;\t|]").any():
        return None
    frame = frame[1:] if filled[1:].all() else frame.filter(filled > 0)
    return [SeriesColumn(cells) for cells in frame], np.flatnonzero(filled)


def _simply_quoted(content: bytes, separator: str) -> bool:
    """Whether quotes only enclose whole cells, or are doubled inside them."""
    characters = np.frombuffer(b"\n" + content + b"\n", np.uint8)
    quotes = np.flatnonzero(characters == ord('"'))
    outside = np.concatenate([characters[quotes[::2] - 1], characters[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, list(f'\n"{separator}'.encode())).all())


def read_parquet(content: bytes, path: Path, span: Span | None) -> Grid:
    damaged = SpecError(f"`{path}` is a damaged Parquet file", span, "export it again")
    if (size := unpacked_size(content)) is None:
        raise damaged
    require_bytes(size, f"unpacked, `{path}`", span)
    try:
        frame = pl.read_parquet(io.BytesIO(content))
        # A text that many rows share is stored once.
        require_bytes(sum(map(_text_bytes, frame)), f"unpacked, `{path}`", span)
        columns = [_column(cells) for cells in frame]
    except (*POLARS_FAULTS, ValueError, OverflowError):
        raise damaged from None
    return unplaced(f"`{path}`", frame.columns, columns, frame.height)


def _text_bytes(cells: pl.Series) -> int:
    if cells.dtype in (pl.Categorical, pl.Enum):
        return int(cells.cat.len_bytes().cast(pl.Int64).sum())
    return int(cells.cast(pl.Binary).bin.size().cast(pl.Int64).sum()) if cells.dtype in (pl.String, pl.Binary) else 0


def _column(cells: pl.Series) -> RawColumn:
    if cells.dtype == pl.Binary:
        # Older writers don't mark their text as text.
        with suppress(*POLARS_FAULTS):
            cells = cells.cast(pl.String)
    if cells.dtype == pl.String:
        return SeriesColumn(cells if cells.str.contains(r"^[[:ascii:]]*$").all() else cells.str.normalize("NFC"))
    if cells.dtype == pl.Float32:
        # By way of its shortest spelling, 0.1 stays 0.1.
        cells = cells.cast(pl.String).cast(pl.Float64)
    # With a null among them, integers would become floats and long ones would lose digits.
    if (
        cells.dtype.is_nested()
        or cells.dtype in (pl.Int128, pl.UInt128)
        or (cells.dtype.is_integer() and cells.null_count())
    ):
        return ArrayColumn(np.fromiter(cells.to_list(), object, len(cells)))
    if isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
        stamps = SeriesColumn(cells.dt.to_string("%Y-%m-%dT%H:%M:%S%.6f%:z"))
        return ZonedColumn(cells.dt.replace_time_zone(None).to_numpy(), stamps)
    return ArrayColumn(cells.to_numpy())
