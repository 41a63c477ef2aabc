"""The dask graphs. The fitted state is one node of each, or a node for each tile, so it travels to a worker once."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from functools import cache, partial
from typing import Any
from uuid import uuid4

import numpy as np

from xfkrig.labelled.reading.record import Record, from_blocks
from xfkrig.support.arguments import Chunks, is_auto, is_whole, whole_number
from xfkrig.support.arrays import Ints
from xfkrig.support.errors import KrigingError
from xfkrig.support.threads import on_one_core
from xfkrig.workflow.blocks import Blocks, BlockTask, block_shape
from xfkrig.workflow.tiles import Tiling

_AUTO_CHUNK_BYTES = 32 * 2**20
# A task has one core, so short curves must not make a whole grid one task.
_MOST_AUTO_TARGETS = 100_000
_AUTO_FOLD_TASKS = 16


def target_chunks(chunks: Chunks, sizes: Mapping[Hashable, int], bytes_per_target: int) -> tuple[int, ...]:
    """One chunk length for each target dim. Whole rows come first, and all chunks but the last are equal."""
    given: dict[Hashable, int] = {}
    budget = min(max(1, _AUTO_CHUNK_BYTES // bytes_per_target), _MOST_AUTO_TARGETS)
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
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    if chunks and hasattr(client, "submit") and (tiling := Tiling.of(task)):
        state = [_tiled_tasks(client, tiling, fields, chunks), tuple(range(len(chunks)))]
        return _over_targets(_run_unboxed, state, task.blocks, fields, chunks)
    return _over_targets(_run, [_shared(task), None], task.blocks, fields, chunks)


def _tiled_tasks(client: Any, tiling: Tiling, fields: Sequence[Any], chunks: tuple[int, ...]) -> Any:
    """An array with the task of each chunk of targets, which has only the tiles near them."""
    import dask.array as da
    from dask.delayed import delayed

    @cache
    def tile(number: int) -> Any:
        # Sent on its own, it stays out of the graph. Unlike scattered data, the scheduler can send it again.
        # Another scheduler would call the key missing, so the key says where it is.
        return client.submit(copy, tiling.tile(number), key=f"xfkrig-tile-only-on-its-Client-{uuid4().hex}")

    @cache
    def task(numbers: tuple[int, ...]) -> Any:
        joined = delayed(_boxed, pure=True)(delayed(_run, pure=True)(template, *map(tile, numbers)), len(chunks))
        return lazy_array(joined, (1,) * len(chunks), object)

    template, near = _shared(tiling.template), tiling.near_chunks(fields, chunks)
    for index in np.ndindex(near.shape):
        near[index] = task(near.item(index))
    return da.block(near.tolist())


def stretch_values(record: Record) -> list[Any]:
    """The values of each stretch, as arguments for tasks."""
    import dask.array as da

    if not isinstance(record.values, da.Array):
        return [record.values[:, steps] for steps in record.stretches]
    blocks, length = record.values.rechunk((-1, record.stretch_length)).to_delayed().ravel(), record.stretch_length
    needed = (np.unique(np.r_[steps] // length).tolist() for steps in record.stretches)
    cases = [(steps, {k: blocks[k] for k in ks}) for steps, ks in zip(record.stretches, needed, strict=True)]
    return later_each(partial(from_blocks, length), cases)


def evaluate_record(
    tasks: Sequence[Any], sizes: Sequence[int], blocks: Blocks, fields: Sequence[Any], chunks: tuple[int, ...]
) -> Any:
    """A lazy result along a long record.

    tasks : each stretch's `BlockTask`, lazily. It is solved once, and serves every chunk of targets.
    """
    import dask.array as da

    solved = da.concatenate([lazy_array(later(_boxed, task), (1,), object) for task in tasks])
    return _over_targets(_run_unboxed, [solved, (len(chunks),)], blocks, fields, chunks, tuple(sizes))


def in_order(values: Any, axis: int, order: Ints, chunk: int) -> Any:
    """These elements along an axis of a NumPy or dask array; of the latter in even chunks, as Zarr needs them."""
    if not np.array_equal(order, np.arange(values.shape[axis])):
        values = np.take(values, order, axis)
    return values if isinstance(values, np.ndarray) else values.rechunk({axis: chunk})


def _over_targets(
    run: Callable[..., Any],
    state: list[Any],
    blocks: Blocks,
    fields: Sequence[Any],
    chunks: tuple[int, ...],
    stretches: tuple[int, ...] | None = None,
) -> Any:
    import dask.array as da

    target_axes, arguments = tuple(range(len(chunks))), list(state)
    for number, field in enumerate(fields):
        lengths = (*(length if size > 1 else 1 for length, size in zip(chunks, field.shape, strict=False)), -1)
        array = field.rechunk(lengths) if isinstance(field, da.Array) else da.from_array(field, lengths)
        arguments += [array, (*target_axes, -1 - number)]
    own_axes, sizes = dict(enumerate(blocks.shape, start=len(chunks))), block_shape(fields)
    return da.blockwise(
        run,
        (*target_axes, *own_axes),
        *arguments,
        new_axes={axis: size for axis, size in own_axes.items() if not stretches or axis > len(chunks)},
        adjust_chunks=dict(enumerate([*da.core.normalize_chunks(chunks, sizes), *([stretches] if stretches else [])])),
        align_arrays=False,
        meta=np.empty((0,) * (len(chunks) + len(own_axes)), blocks.dtype),
        concatenate=True,
        token="xfkrig-predict",
    )


def fold_groups(folds: list[Ints], chunks: Chunks, refits: bool) -> list[list[Ints]]:
    """The folds of each task."""
    if chunks is None or is_auto(chunks):
        # Without refitting, the folds share nearly all of their work.
        size = math.ceil(len(folds) / _AUTO_FOLD_TASKS) if refits else len(folds)
    else:
        size = _per_task(chunks, len(folds), "folds per task")
    return [folds[start : start + size] for start in range(0, len(folds), size)]


def later(task: Callable[..., Any], *arguments: Any) -> Any:
    """The call as a dask task. The task's state is a node of its own, and any argument may be another call's result."""
    return later_each(task, [arguments])[0]


def later_each(task: Callable[..., Any], cases: Sequence[Sequence[Any]]) -> list[Any]:
    from dask.delayed import delayed

    state = _shared(task)
    return [delayed(_run, pure=True)(state, *arguments) for arguments in cases]


def computed(result: Any) -> Any:
    """A task's result, computed on whichever scheduler dask is set to."""
    return result.compute()


def lazy_array(result: Any, shape: tuple[int, ...], dtype: Any = float) -> Any:
    """A task's result as a dask array."""
    import dask.array as da

    return da.from_delayed(result, shape, meta=np.empty((0,) * len(shape), dtype))


def _per_task(chunks: object, total: int, meaning: str) -> int:
    if not is_whole(chunks):
        raise KrigingError(f"chunks={chunks!r} is not valid. Give 'auto' or a number of {meaning}.")
    return max(total, 1) if chunks == -1 else whole_number("chunks", chunks, 1)


def _shared(task: object) -> Any:
    from dask.delayed import delayed
    from dask.tokenize import tokenize

    return delayed(task, name=f"xfkrig-state-{tokenize(task)}", traverse=False)


def _run(task: Callable[..., Any], *arguments: Any) -> Any:
    with on_one_core():
        return task(*arguments)


def _boxed(task: BlockTask, ndim: int = 1) -> Any:
    return np.array(task, dtype=object, ndmin=ndim)


def _run_unboxed(box: Any, *arguments: Any) -> Any:
    return _run(box.item(), *arguments)
