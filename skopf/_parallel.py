"""Spreading work over cores, or over whatever joblib backend the caller has chosen."""

import os
import sys
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed
from joblib.parallel import get_active_backend
from tqdm.auto import tqdm

Result = TypeVar("Result")
# Seconds of work before a progress bar appears unasked: a rule of thumb.
PATIENCE = 2.0


def worker_count(n_jobs: int | None) -> int:
    """Workers on this machine: ``n_jobs``, else ``parallel_config``'s, else the free cores.

    Inside a parallel search it is 1, whatever ``n_jobs`` says: the search has shared out the cores.
    """
    if n_jobs == 0:
        raise ValueError("n_jobs must be positive, negative to count back from all cores, or None.")
    if _is_nested():
        return 1
    wanted = get_active_backend()[1] if n_jobs is None else n_jobs
    if wanted is not None:
        return int(wanted if wanted > 0 else max(cpu_count() + 1 + wanted, 1))
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(limit), cpu_count()) if limit.isdigit() and int(limit) else int(cpu_count())


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    n_tasks: int,
    n_jobs: int | None,
    label: str | None = None,
    verbose: bool = False,
) -> Iterable[Result]:
    """Yield ``function(*task)`` in order, under a progress bar if there is a ``label``.

    Unless ``verbose``, the bar shows only on long work, and only on a terminal or in a notebook.
    Threads are the default, as the kernel and HiGHS release the GIL.
    """
    workers = worker_count(n_jobs)
    backend, configured = get_active_backend()
    wanted = configured if n_jobs is None else n_jobs
    # A cluster's backend defaults to all its workers, however few cores this machine has.
    if backend.default_n_jobs == -1 and (wanted is None or wanted < 0) and not _is_nested():
        workers = wanted or -1
    results: Iterable[Result]
    if workers == 1 or n_tasks <= 1:
        results = (function(*task) for task in tasks)
    else:
        return_as = "generator" if backend.supports_return_generator else "list"
        parallel = Parallel(n_jobs=workers, prefer="threads", return_as=return_as)
        # Dask's backend parks large arguments on one worker, and they are lost if it dies.
        # Bound into the function, they stay with the scheduler, which can run the task again.
        results = parallel(delayed(partial(function, *task))() for task in tasks)
    if label and verbose:
        return tqdm(results, desc=label, total=n_tasks)
    if label and n_tasks > 1 and _is_watched() and not _is_nested():
        return tqdm(results, desc=label, total=n_tasks, delay=PATIENCE, leave=False)
    return results


def status_line(label: str, verbose: bool) -> Any:
    """A bar from 0 to 1 for work that has no steps to count. It shows when `run_tasks`'s would."""
    hidden = not verbose and (not _is_watched() or _is_nested())
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    unasked = {} if verbose else {"delay": PATIENCE, "leave": False}
    return tqdm(desc=label, total=1.0, bar_format=layout, miniters=0, disable=hidden, **unasked)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


def _is_nested() -> bool:
    if get_active_backend()[0].nesting_level:
        return True
    # Dask's backend does not count levels, so ask whether this thread is running a Dask task.
    state = getattr(sys.modules.get("distributed.utils"), "thread_state", None)
    return hasattr(state, "execution_state")
