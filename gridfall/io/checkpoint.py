"""The finished blocks of a long run, as Parquet parts, so that it can resume or be extended.

A part is named `<stage>-<first block>.parquet` and has one row per block. Each column holds that
block's values of one field, flattened, and `<field>_shape` their shape.
"""

import time
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gridfall.errors import InputError
from gridfall.io.files import replacing
from gridfall.io.folders import FORMAT_VERSION

Block = dict[str, Any]

_SAVE_EVERY_S = 2.0
_MOST_VALUES = 4_000_000


class Checkpoint:
    def __init__(self, folder: Path, stage: str) -> None:
        self._folder, self._stage = folder / "checkpoint", stage

    def load(self) -> Iterator[Block]:
        """The blocks from the first on, as far as they are saved without a gap."""
        index = 0
        while (path := self._part(index)).exists():
            try:
                with pq.ParquetFile(path, page_checksum_verification=True) as part:
                    table = part.read()
                names = [name for name in table.column_names if not name.endswith("_shape")]
                blocks = [
                    {
                        name: table[name][row]
                        .values.to_numpy(zero_copy_only=False)
                        .reshape(table[f"{name}_shape"][row].as_py())
                        for name in names
                    }
                    for row in range(table.num_rows)
                ]
            except (OSError, KeyError, ValueError, pa.ArrowException) as error:
                raise InputError(
                    f"{path} is damaged ({error}): delete it to redo that part"
                ) from None
            if not blocks:
                return
            yield from blocks
            index += len(blocks)

    def saving(self, blocks: Iterable[Block], first: int) -> Generator[Block, None, None]:
        """Pass the blocks on, and save them every few seconds and on any way out."""
        waiting: list[Block] = []
        saved_at, values = time.monotonic(), 0
        try:
            for block in blocks:
                waiting.append(block)
                values += sum(map(np.size, block.values()))
                # Longer runs save less often, so that the parts stay few.
                if (
                    time.monotonic() - saved_at > _SAVE_EVERY_S * (1 + first / 500) ** 0.5
                    or values > _MOST_VALUES
                ):
                    part, waiting = waiting, []
                    self._save(part, first)
                    first, saved_at, values = first + len(part), time.monotonic(), 0
                yield block
        finally:
            if waiting:
                self._save(waiting, first)

    def _save(self, blocks: list[Block], first: int) -> None:
        columns = {}
        for name in blocks[0]:
            arrays = [np.asarray(block[name]) for block in blocks]
            offsets = np.cumsum([0, *(array.size for array in arrays)], dtype=np.int32)
            columns[name] = pa.ListArray.from_arrays(
                offsets, np.concatenate([a.ravel() for a in arrays])
            )
            columns[f"{name}_shape"] = pa.array([a.shape for a in arrays], pa.list_(pa.int64()))
        table = pa.table(columns, metadata={"gridfall_format_version": str(FORMAT_VERSION)})
        with replacing(self._part(first)) as temporary:
            pq.write_table(table, temporary, compression="zstd", write_page_checksum=True)

    def _part(self, first: int) -> Path:
        return self._folder / f"{self._stage}-{first:09d}.parquet"
