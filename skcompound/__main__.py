"""The entry point of ``skcompound`` and ``python -m skcompound``."""

import atexit
import gc
import os
import sys
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# SciPy copies all of NumPy's names, which loads these, for a tenth of a typical run's time.
_UNUSED = ("numpy.f2py", "numpy.testing", "numpy.polynomial", "numpy.ctypeslib")


class _OnFirstUse(SourceFileLoader):
    """Run the code of the modules in `_UNUSED` only when something in them is asked for."""

    @classmethod
    def find_spec(cls, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _UNUSED else None
        if spec and type(spec.loader) is SourceFileLoader:
            spec.loader = cls(name, spec.loader.path)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        def load(name: str) -> Any:
            if vars(module).pop("__getattr__", None):
                SourceFileLoader.exec_module(self, module)
            return getattr(module, name)

        vars(module)["__getattr__"] = load


def run() -> None:
    """Run the command as a process of its own."""
    # Imports make many objects and no garbage. Collecting among them, as they load and again at
    # exit, would slow a typical run noticeably.
    gc.set_threshold(1_000_000)
    # Our products are small, and starting the library's threads costs more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _OnFirstUse)
    status = None

    # Registered first, this runs after every library's own tidying. It spares Python the work of
    # taking each module apart.
    @atexit.register
    def leave() -> None:
        if status == 0:
            with suppress(OSError, AttributeError):
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(0)

    try:
        from skcompound.cli.app import main

        main()
    except SystemExit as stop:
        status = stop.code
        raise
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
