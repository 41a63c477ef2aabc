"""The dask graphs. The fitted state is one node of each, so it travels to a worker once."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from xfkrig.arguments import is_auto, is_whole, whole_number
from xfkrig.arrays import Ints
from xfkrig.blas import single_threaded
from xfkrig.errors import KrigingError
from xfkrig.prediction import BlockTask
from xfkrig.validation import FoldTask

Chunks: TypeAlias = str | int | Mapping[Any, int | str] | None
_AUTO_CHUNK_BYTES = 32 * 2**20
_AUTO_FOLD_TASKS = 16


def target_chunks(chunks: Chunks, sizes: Mapping[Hashable, int], bytes_per_target: int) -> tuple[int, ...]:
    """One chunk length for each target dim. Whole rows come first, and all chunks but the last are equal."""
    given: dict[Hashable, int] = {}
    budget = max(1, _AUTO_CHUNK_BYTES // bytes_per_target)
    if isinstance(chunks, Mapping):
        for dim, length in chunks.items():
            if dim not in sizes:
                raise KrigingError(
                    f"chunks names {dim!r}, but the targets' dims are {', '.join(map(repr, sizes))}. Use those."
                )
            if not is_auto(length):
                given[dim] = sizes[dim] if length == -1 else whole_number(f"chunks[{dim!r}]", length, 1)
    elif not is_auto(chunks):
        budget = _per_task(chunks, math.prod(sizes.values()), "targets per task, or a dict by target dim")
    budget //= max(1, math.prod(min(length, sizes[dim]) for dim, length in given.items()))
    lengths = []
    for dim, size in reversed(list(sizes.items())):
        length = max(1, min(given.get(dim, budget), size))
        if dim not in given:
            if not is_whole(chunks):
                length = max(1, math.ceil(size / max(1, math.ceil(size / length))))
            budget //= length
        lengths.append(length)
    return tuple(reversed(lengths))


def evaluate_lazily(task: BlockTask, fields: Sequence[Any], chunks: tuple[int, ...]) -> Any:
    import dask.array as da

    target_axes = tuple(range(len(chunks)))
    new_axes = dict(enumerate(task.shape, start=len(chunks)))
    arguments: list[Any] = []
    for number, field in enumerate(fields):
        lengths = (*(length if size > 1 else 1 for length, size in zip(chunks, field.shape, strict=False)), -1)
        array = field.rechunk(lengths) if isinstance(field, da.Array) else da.from_array(field, lengths)
        arguments += [array, (*target_axes, -1 - number)]
    meta = np.empty((0,) * (len(chunks) + len(new_axes)), task.dtype)
    return da.blockwise(
        _run, (*target_axes, *new_axes), _shared(task), None, *arguments,
        new_axes=new_axes, meta=meta, concatenate=True, token="xfkrig-predict",
    )  # fmt: skip


def validate_lazily(task: FoldTask, folds: list[Ints], chunks: Chunks) -> Any:
    import dask.array as da
    from dask.delayed import delayed

    if is_auto(chunks):
        # Without refitting, the folds share nearly all of their work.
        size = len(folds) if task.predictor else math.ceil(len(folds) / _AUTO_FOLD_TASKS)
    else:
        size = _per_task(chunks, len(folds), "folds per task")
    state, parts = _shared(task), []
    for start in range(0, len(folds), size):
        group = folds[start : start + size]
        shape = 2, sum(map(len, group)), len(task.observations.axis)
        parts.append(da.from_delayed(delayed(_run, pure=True)(state, group), shape, dtype=float))
    return da.concatenate(parts, axis=1).rechunk(-1)


def _per_task(chunks: object, total: int, meaning: str) -> int:
    if not is_whole(chunks):
        raise KrigingError(f"chunks={chunks!r} is not valid. Give 'auto' or a number of {meaning}.")
    return max(total, 1) if chunks == -1 else whole_number("chunks", chunks, 1)


def _shared(task: object) -> Any:
    from dask.delayed import delayed
    from dask.tokenize import tokenize

    return delayed(task, name=f"xfkrig-state-{tokenize(task)}", traverse=False)


def _run(task: Callable[..., Any], *arguments: Any) -> Any:
    with single_threaded():
        return task(*arguments)
