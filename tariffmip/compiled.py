"""Numba kernels: compiled at their first call, and cached outside the installation."""

from __future__ import annotations

import functools
import hashlib
import inspect
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import event
from numba.core.types import Integer, unliteral

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("tariffmip")


def kernel(function: Function) -> Function:
    """Compile a function. It releases the GIL, and divides by zero as NumPy does.

    There is no fast math, because bounds and infinities must hold. Kernels may call kernels in
    other files of the same folder.
    """
    return _compile(function)


def inlined(function: Function) -> Function:
    """A small kernel that is pasted into its callers, for use in their inner loops."""
    return _compile(function, forceinline=True)


def lean(function: Function) -> Function:
    """A kernel that allocates nothing, and so can do without reference counts.

    Counting is atomic: it costs most of a small kernel's time, and more when threads share arrays.
    Only lean kernels and Python can call it.
    """
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


def lean_inlined(function: Function) -> Function:
    """A lean kernel that is pasted into its callers."""
    return _compile(
        function, _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True, forceinline=True
    )


def _compile(function: Function, **options: Any) -> Function:
    folder = _cache_folder(Path(inspect.getfile(function)).parent)
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or before  # Numba reads it while it decorates.
    try:
        jit = numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)
        compiled = jit(function)
    finally:
        numba.config.CACHE_DIR = before
    if hasattr(compiled, "get_call_template"):
        # Numba would compile the kernel again for each literal or narrow integer passed to it.
        resolve = compiled.get_call_template
        compiled.get_call_template = lambda args, kws: resolve(tuple(map(_widened, args)), kws)
    return compiled


def _widened(kind: Any) -> Any:
    kind = unliteral(kind)
    return numba.int64 if isinstance(kind, Integer) and kind.bitwidth < 64 else kind


@functools.cache
def _cache_folder(package: Path) -> str | None:
    """A writable folder named after all of the package's kernel sources, if one can be had.

    Numba's own check looks only at a kernel's own file, and would keep running an old callee
    after an upgrade.
    """
    sources = (path.read_bytes() for path in sorted(package.glob("*.py")))
    digest = hashlib.sha256(b"".join(text for text in sources if b"tariffmip.compiled" in text))
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("tariffmip")
    folder = Path(root, f"{package.name}-{digest.hexdigest()[:16]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        log.warning(f"cannot write to {root}, so every run compiles again: set NUMBA_CACHE_DIR")
        return None
    return str(folder)


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, _: object) -> None:
        if not _Announcer.announced:
            _Announcer.announced = True
            log.info("compiling for this machine; that takes up to a minute, the first time only")

    def on_end(self, _: object) -> None:
        """Nothing is said at the end."""


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Tell the user, once, if a kernel called in here is not yet in the cache."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
