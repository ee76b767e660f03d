"""The one place where data is read: it runs whatever passes a fit, or many, ask for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any, Literal, TypeVar

import dask

from ..data.opening.labels import check_labels, compare_parts, merge_comparisons
from ..data.opening.source import Source
from ..data.piece import UnequalBlocks
from .blas import single_threaded_blas
from .keeping import (
    Spilled,
    kept_from_parcels,
    kept_in_files,
    kept_on_workers,
    spilling_parcels,
    stays_here,
)
from .progress import Progress
from .reductions import reduce_here, reduction
from .requests import Keep, Request, Steps, Work
from .routes import Route, through_shuffle
from .scheduling import compute, on_cluster
from .shuffle import fit_here
from .sizing import read_and_measure
from .tasks import merge_each, merge_present, work_on_piece

T = TypeVar("T")


class Driver:
    """Counts its ``reads`` of the data. Requests for one source that come together share a read."""

    def __init__(self, progress: Progress, cleanup: ExitStack) -> None:
        self.progress, self.reads, self._cleanup = progress, 0, cleanup

    def run(self, steps: Steps[T]) -> T:
        answers: Any = None
        while True:
            try:
                requests = steps.send(answers)
            except StopIteration as finished:
                return finished.value
            answers = [None] * len(requests)
            for source in {id(request.source): request.source for request in requests}.values():
                places = [k for k, request in enumerate(requests) if request.source is source]
                results = self._read(source, [requests[k] for k in places])
                for k, result in zip(places, results, strict=True):
                    answers[k] = result

    def compute(self, collection: Any) -> Any:
        """Compute a collection that depends on the data."""
        self.reads += 1
        return compute(collection)

    def _read(self, source: Source, requests: Sequence[Request]) -> list[Any]:
        if source.unchecked:  # the first read also compares the row labels of X, y and the rest
            compare, source.unchecked = partial(compare_parts, positions=source.unchecked), ()
            labels = Request("labels", source, Work(compare, merge_comparisons, apart=True))
            *results, comparison = self._read(source, [*requests, labels])
            if comparison is not None:
                check_labels(comparison)
            return results
        self.progress.show(self.reads, requests[0].name.replace("-", " "))
        name = requests[0].name.rstrip("-0123456789")
        self.reads += source.is_read
        routes = [self._route(request) for request in requests]
        is_here = source.in_memory and not isinstance(source.in_memory[0], Spilled)
        shuffles = [route.shuffle for route in routes if route.shuffle]
        if is_here or fit_here(shuffles):
            results = self._reduce(name, source, [route.work for route in routes])
            results = list(map(_unpacked_here, routes, results or [None] * len(routes)))
        else:
            results = through_shuffle(name, source, routes)
        self.progress.show(self.reads, "solving")
        return [route.finish(result) for route, result in zip(routes, results, strict=True)]

    def _route(self, request: Request) -> Route:
        """What is kept stays in this process, or with a cluster's workers, or in files."""
        work, shuffle = request.work, request.shuffle
        if not isinstance(request, Keep):
            return Route(work, shuffle)
        if stays_here(request.source, request.shuffle.size):
            return Route(work, finish=partial(kept_from_parcels, request.shuffle))
        if on_cluster():
            return Route(work, shuffle, stays_on_workers=True, finish=kept_on_workers)
        parent = dask.config.get("temporary_directory", None)
        folder = self._cleanup.enter_context(TemporaryDirectory(prefix="daskbips-", dir=parent))
        return Route(
            spilling_parcels(folder, work), finish=partial(kept_in_files, folder, request.shuffle)
        )

    def _reduce(self, name: str, source: Source, works: Sequence[Work]) -> list[Any]:
        task, merge = partial(work_on_piece, works), partial(merge_each, [w.merged for w in works])
        if source.in_memory:
            return reduce_here(task, merge, source.in_memory) or []

        def read() -> list[Any]:
            if not source.is_measured:
                return read_and_measure(name, task, merge, source)
            return compute(reduction(name, task, merge, source.tasks)).item()

        try:
            return read()
        except UnequalBlocks:
            if source.presumed is None:
                raise
            source.realign(self.compute)
            self.reads += 1
            return read()


@contextmanager
def driving(progress: bool | Literal["auto"] = False, title: str = "") -> Iterator[Driver]:
    bar = Progress(progress, title)
    try:
        with single_threaded_blas(), ExitStack() as cleanup:
            yield Driver(bar, cleanup)
    finally:
        bar.close()


def _unpacked_here(route: Route, result: Any) -> Any:
    if route.shuffle is None or result is None:
        return result
    return merge_present(route.shuffle.merge, route.shuffle.unpack_here(result))
