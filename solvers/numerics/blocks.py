"""Passes over large arrays in cache-sized blocks, spread over threads.

BLAS threads only the matrix products, which are about half of an iteration. Giving each thread
its own blocks, with BLAS held to one thread, runs the element-wise passes in parallel too.
"""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, reduce
from operator import add
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Block = TypeVar("Block")
Value = TypeVar("Value")

_BLOCK_CELLS = 1 << 16
# Threads trade the interpreter lock at every NumPy call, so they need fewer, longer calls.
_THREADED_BLOCK_CELLS = 1 << 18
_MIN_CELLS_A_THREAD = 400_000
_HEAP_BYTES = 24 << 20


@dataclass(eq=False)
class _Ration:
    """How many threads a run may use: at most `ceiling`, and at each moment what `ask` says."""

    ask: Callable[[], int]
    ceiling: int
    applied: int

    def now(self) -> int:
        return max(1, min(self.ask(), self.ceiling))


@dataclass(frozen=True)
class _Team:
    pool: ThreadPoolExecutor | None
    lanes: int
    allowed: int


_ration: ContextVar[_Ration | None] = ContextVar("ration", default=None)
_team: ContextVar[_Team | None] = ContextVar("team", default=None)


def blas() -> ThreadpoolController:
    """The BLAS libraries loaded so far. SciPy brings its own, and may be imported late."""
    return _find_blas("scipy.linalg" in sys.modules)


@cache
def _find_blas(_with_scipy: bool) -> ThreadpoolController:
    found = ThreadpoolController().select(user_api="blas")
    # Another package may bring a BLAS without threads, which says nothing of the user's limit.
    threaded = [own["filepath"] for own in found.info() if own.get("threading_layer") != "disabled"]
    return found.select(filepath=threaded)


class _Limits:
    """BLAS has one thread limit for the whole process, and runs on several threads share it.

    The lowest that any of them asks for holds, and the caller's own returns after the last.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._asked: dict[object, int] = {}
        self._original: dict[str, int] = {}

    def allowed(self) -> int:
        """What the caller allows, whatever the runs have made of it."""
        with self._lock:
            libraries = blas().lib_controllers
            counts = [self._original.get(own.filepath, own.num_threads) for own in libraries]
        return int(min(counts, default=1))

    def ask(self, holder: object, limit: int | None) -> None:
        """None withdraws the holder's limit."""
        with self._lock:
            self._asked.pop(holder, None)
            if limit is not None:
                self._asked[holder] = limit
            for library in blas().lib_controllers:
                original = self._original.setdefault(library.filepath, library.num_threads)
                library.set_num_threads(min(self._asked.values(), default=original))
            if not self._asked:
                self._original.clear()

    @contextmanager
    def held(self, holder: object, limit: int) -> Iterator[None]:
        self.ask(holder, limit)
        try:
            yield
        finally:
            self.ask(holder, None)


_limits = _Limits()


@contextmanager
def _holding(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def rationed(threads: Callable[[], int] | None) -> Iterator[None]:
    """Let `threads` lower the BLAS thread limit while the run goes on."""
    if threads is None:
        yield
        return
    ceiling = _limits.allowed()
    ration = _Ration(threads, ceiling, ceiling)
    with _limits.held(ration, ceiling), _holding(_ration, ration):
        follow_ration()
        yield


def follow_ration() -> None:
    ration = _ration.get()
    if ration and _team.get() is None and (count := ration.now()) != ration.applied:
        _limits.ask(ration, count)
        ration.applied = count


@contextmanager
def threads_for(cells: int) -> Iterator[None]:
    """Spend the BLAS threads on blocks; a small tensor is faster on one thread."""
    if _team.get():
        yield
        return
    # Freeing one large array makes glibc keep smaller ones on its heap. Otherwise each block's
    # temporaries are mapped afresh, and their page faults cost as much as the arithmetic.
    np.empty(_HEAP_BYTES, np.uint8)
    ration = _ration.get()
    allowed = ration.ceiling if ration else _limits.allowed()
    lanes = max(1, min(allowed, cells // _MIN_CELLS_A_THREAD))
    with ExitStack() as stack:
        stack.enter_context(_limits.held(object(), 1))
        pool = stack.enter_context(ThreadPoolExecutor(lanes))
        stack.enter_context(_holding(_team, _Team(pool, lanes, allowed)))
        yield


@contextmanager
def one_thread() -> Iterator[None]:
    """For work whose rounding would otherwise depend on the number of threads."""
    with _limits.held(object(), 1), _holding(_team, _Team(None, 1, 1)):
        yield


def most_threads() -> int:
    """Within `threads_for`, the threads that the run may ever have for jobs of its own."""
    team = _team.get()
    return team.allowed if team else 1


def threads_now() -> int:
    """As many of them as the ration allows at this moment."""
    ration = _ration.get()
    return min(ration.now(), most_threads()) if ration else most_threads()


def block_cells() -> int:
    team = _team.get()
    return _THREADED_BLOCK_CELLS if team and team.lanes > 1 else _BLOCK_CELLS


def spans(length: int, longest: int | None = None) -> list[slice]:
    """Cut a range into nearly equal spans, by default of one block each."""
    count = -(-length // max(longest or block_cells(), 1))
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]


def _deal(items: Sequence[Block], hands: int) -> list[Sequence[Block]]:
    return [items[span] for span in spans(len(items), -(-len(items) // hands))]


def fold_blocks(
    work: Callable[[Block], Value],
    blocks: Sequence[Block],
    combine: Callable[[Value, Value], Value] = add,
) -> Value:
    """Combine the blocks' results, in an order that neither timing nor the ration can change."""
    team, ration = _team.get(), _ration.get()
    if team is None or team.pool is None or team.lanes == 1:
        return reduce(combine, map(work, blocks))

    def run(lanes: Sequence[Sequence[Block]]) -> list[Value]:
        return [reduce(combine, map(work, lane)) for lane in lanes]

    own, *others = _deal(_deal(blocks, team.lanes), ration.now() if ration else team.lanes)
    futures = [team.pool.submit(run, lanes) for lanes in others]
    results = run(own)
    for future in futures:
        results += future.result()
    return reduce(combine, results)


def each_block(work: Callable[[Block], None], blocks: Sequence[Block]) -> None:
    fold_blocks(work, blocks, lambda _first, _second: None)
