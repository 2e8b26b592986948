"""Run the parts of a long study side by side, keeping each as it finishes."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from gridfall.grid.data import Grid
from gridfall.io.folders import claim, study_identity
from gridfall.io.parts import Parts
from gridfall.options import RunOptions
from gridfall.parallel import spread

_LARGE_GRID = 300  # buses; from here on one part takes longer than starting processes


def claimed(name: str, grid: Grid, run: RunOptions, *options: Any, **more: Any) -> dict[str, Any]:
    """What makes a study the same study. Any folder of the run is claimed for it."""
    study = study_identity(name, grid, *options) | more
    if run.out is not None:
        claim(Path(run.out), study)
    return study


def described(simulator: Any) -> Any:
    """A simulator's class with its options, as far as a checkpoint can know them."""
    if isinstance(simulator, partial):
        options = simulator.keywords.get("options")
        known = asdict(options) if is_dataclass(options) and not isinstance(options, type) else {}
        return {"name": described(simulator.func)["name"], **known}
    return {"name": getattr(simulator, "name", getattr(simulator, "__name__", "own"))}


def parts_of(run: RunOptions, stage: str) -> Parts:
    return Parts(None if run.out is None else Path(run.out), stage)


def each_part(
    task: Callable[[RunOptions, Any], Any],
    keys: Sequence[Any],
    grid: Grid,
    run: RunOptions,
    label: str,
) -> list[Any]:
    """task(run, key) for each key that the run's folder does not hold yet, as plain JSON data."""
    parts = parts_of(run, label.lower())
    done = [parts.load(key) for key in keys]
    left = [n for n, part in enumerate(done) if part is None]
    inner = replace(run, out=None) if len(left) == 1 else RunOptions(workers=1)
    heavy = len(grid.buses) > _LARGE_GRID
    results = spread(partial(task, inner), [keys[n] for n in left], run, label, heavy=heavy)
    for n, result in zip(left, results, strict=True):
        done[n] = parts.save(keys[n], result)
    return done
