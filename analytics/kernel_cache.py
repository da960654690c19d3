"""Loads compiled kernels without loading numba's compiler."""

import importlib
import sys
from types import ModuleType, SimpleNamespace
from typing import Any

# Each kernel that makes an array names this module, for globals that compiled code never reads.
ARRAY_COMPILER = "numba.np.arrayobj"


def skip_compiler_for_cached_kernels() -> None:
    """Saves each new process and connection about half of its start.

    numba imports all of its compiler, and SciPy's linear algebra, before it reads a cached kernel.
    Such a kernel needs only the runtime. A compilation still imports the rest by itself.
    """
    from numba.core import environment
    from numba.core.caching import Cache
    from numba.core.runtime import rtsys

    def load_overload(cache: Any, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    def import_module(name: str) -> ModuleType:
        is_spared = name == ARRAY_COMPILER and name not in sys.modules
        return ModuleType(name) if is_spared else importlib.import_module(name)

    # These are internals. A release that lacks them keeps its own, slower way.
    if hasattr(Cache, "_load_overload") and hasattr(Cache, "_guard_against_spurious_io_errors"):
        Cache.load_overload = load_overload
        environment.importlib = SimpleNamespace(import_module=import_module)
