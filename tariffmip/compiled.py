"""Numba kernels: compiled at their first call, and cached outside the installation."""

from __future__ import annotations

import functools
import hashlib
import inspect
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import event
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("tariffmip")

_INNER = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function. It releases the GIL, and divides by zero as NumPy does.

    There is no fast math, because bounds and infinities must hold. Kernels may call kernels in
    other files of the same folder.
    """
    folder = _cache_folder(Path(inspect.getfile(function)).parent)
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or before  # Numba reads it while it decorates.
    try:
        compiled = numba.njit(cache=folder is not None, nogil=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = before
    _load_without_compiler(compiled)
    return compiled


def inner(function: Function) -> Function:
    """A function that only kernels call, and that allocates nothing. From Python it runs as it is.

    It needs no reference counts, which are atomic and would cost most of a small function's time.
    """
    return register_jitable(**_INNER)(function)


def inlined(function: Function) -> Function:
    """An inner function that is pasted into its callers, for use in their loops."""
    return register_jitable(**_INNER, forceinline=True)(function)


def _load_without_compiler(compiled: Any) -> None:
    """Spare a cached kernel the second that Numba takes to import its whole compiler first.

    Loading needs only the runtime. A Numba without these names keeps its own way.
    """
    cache: Any = getattr(compiled, "_cache", None)
    if not all(hasattr(cache, name) for name in ("_load_overload", "load_overload")):
        return
    usual = cache.load_overload

    def load(signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return cache._load_overload(signature, context)
        except (AttributeError, OSError, TypeError):
            return usual(signature, context)

    cache.load_overload = load


@functools.cache
def _cache_folder(package: Path) -> str | None:
    """A writable folder named after all of the package's sources, if one can be had.

    Numba's own check looks only at a kernel's own file, and would keep an old callee or an old
    constant after an upgrade.
    """
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(package.glob("*.py"))))
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("tariffmip")
    folder = Path(root, f"{package.name}-{digest.hexdigest()[:16]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        log.warning(f"cannot write to {root}, so every run compiles again: set NUMBA_CACHE_DIR")
        return None
    return str(folder)


class _AtFirstCompilation(event.Listener):  # type: ignore[misc]
    """Does something when a kernel turns out not to be in the cache."""

    def __init__(self, action: Callable[[], object]) -> None:
        self._actions = [action]

    def on_start(self, _: object) -> None:
        while self._actions:
            self._actions.pop()()

    def on_end(self, _: object) -> None:
        """Nothing is done at the end."""


@functools.cache
def _announce() -> None:
    log.info("compiling for this machine; that can take a minute, the first time only")


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Tell the user, once, if a kernel called in here is not yet in the cache."""
    with event.install_listener("numba:compile", _AtFirstCompilation(_announce)):
        yield


@contextmanager
def compiling_beside(warm_up: Callable[[], object]) -> Iterator[None]:
    """If the block has to compile, fill the cache for another function on a second core.

    Numba compiles one function at a time, so that takes a process. Its failure loses nothing.
    """
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        code = f"from {warm_up.__module__} import {warm_up.__name__} as warm_up; warm_up()"
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with suppress(OSError):
            helpers.append(
                subprocess.Popen([sys.executable, "-Pc", code], env=environment, **quiet)
            )

    try:
        with event.install_listener("numba:compile", _AtFirstCompilation(start)):
            yield
        for helper in helpers:
            helper.wait()
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()
