"""The finished work of a long run, kept so that the run can resume or be extended."""

import json
import time
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridfall.errors import InputError
from gridfall.io.files import read_text, replacing, write_text
from gridfall.io.json import dumps
from gridfall.io.store.identity.digests import fingerprint

CHECKPOINTS = "checkpoint"  # their place in a result folder
CHECKPOINT_VERSION = 1

Block = dict[str, Any]

_SAVE_EVERY_S = 2.0  # about the most work that a kill loses, early in a run
_MOST_VALUES = 4_000_000  # that wait to be saved, which bounds their memory


class Parts:
    """The finished parts of a sweep or plan, each a JSON file that goes by a key.

    With no folder, nothing is kept.
    """

    def __init__(self, folder: Path | None, stage: str) -> None:
        self._folder, self._stage = folder, stage

    def load(self, key: Any) -> Any:
        """Return the part with this key, or None."""
        path = self.path(key)
        if path is None or not path.exists():
            return None
        try:
            return json.loads(read_text(path))["part"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged: delete it to redo that part") from None

    def save(self, key: Any, part: Any) -> Any:
        """Keep a part, and return it as it will load, so that a resumed run equals a whole one."""
        text = dumps({"format_version": CHECKPOINT_VERSION, "key": key, "part": part})
        if path := self.path(key):
            write_text(path, text)
        return json.loads(text)["part"]

    def path(self, key: Any) -> Path | None:
        """Return the file of the part with this key."""
        if self._folder is None:
            return None
        return self._folder / CHECKPOINTS / f"{self._stage}-{fingerprint({'key': key})[:16]}.json"

    def files(self) -> list[Path]:
        """Return the files of all the parts that are kept."""
        if self._folder is None:
            return []
        return sorted((self._folder / CHECKPOINTS).glob(f"{self._stage}-*.json"))


class Blocks:
    """The finished blocks of one stage of a search, as Parquet files.

    A file is named `<stage>-<first block>.parquet` and has one row per block. Each column holds
    that block's values of one field, flattened, and `<field>_shape` their shape.
    """

    def __init__(self, folder: Path, stage: str) -> None:
        self._folder, self._stage = folder / CHECKPOINTS, stage

    def load(self) -> Iterator[Block]:
        """The blocks from the first on, as far as they are saved without a gap."""
        import pyarrow as pa  # Slow to import, and most runs have no folder.
        import pyarrow.parquet as pq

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
        import pyarrow as pa
        import pyarrow.parquet as pq

        columns = {}
        for name in blocks[0]:
            arrays = [np.asarray(block[name]) for block in blocks]
            offsets = np.cumsum([0, *(array.size for array in arrays)], dtype=np.int32)
            columns[name] = pa.ListArray.from_arrays(
                offsets, np.concatenate([a.ravel() for a in arrays])
            )
            columns[f"{name}_shape"] = pa.array([a.shape for a in arrays], pa.list_(pa.int64()))
        table = pa.table(columns, metadata={"gridfall_format_version": str(CHECKPOINT_VERSION)})
        with replacing(self._part(first)) as temporary:
            pq.write_table(table, temporary, compression="zstd", write_page_checksum=True)

    def _part(self, first: int) -> Path:
        return self._folder / f"{self._stage}-{first:09d}.parquet"
