"""Plain loops over arrays, compiled by Numba and kept as machine code.

Numba takes half a second and 90 MB to start, even with its own cache. So it is loaded only to compile a kernel that is
not yet in the user's cache, and llvmlite alone loads the rest. A kernel runs without Python's lock.
"""

import ctypes
import inspect
import logging
import re
import threading
import zlib
from collections.abc import Callable
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.files import cached_bytes

_RUNTIME = re.compile(r"^declare ([^@\n]*@(?:numba_|NRT_|_?Py)\w+\(.*\)).*$", re.MULTILINE)
_loading = threading.Lock()
_log = logging.getLogger(__name__)


class Kernel:
    def __init__(self, loops: Callable[..., None], layouts: dict[str, str]) -> None:
        update_wrapper(self, loops)
        self.loops = loops
        self._function: Any = None
        self._layouts = [(name, *_parsed(layouts[name])) for name in inspect.signature(loops).parameters]
        self._sizes = list(
            dict.fromkeys(each for *_, shape in self._layouts for each in shape if isinstance(each, str))
        )
        self._checked: dict[tuple[tuple[int, ...], ...], list[int]] = {}

    def __call__(self, *given: np.ndarray) -> None:
        arrays = [
            array if written else np.ascontiguousarray(array, kind)
            for array, (_, written, kind, _) in zip(given, self._layouts, strict=True)
        ]
        for array, (name, written, kind, _) in zip(arrays, self._layouts, strict=True):
            if written and not (array.dtype == kind and array.flags.c_contiguous and array.flags.writeable):
                raise ValueError(f"{name} must be a contiguous, writable array of {kind}.")
        shapes = tuple(array.shape for array in arrays)
        sizes = self._checked.get(shapes) or self._check(shapes)
        (self._function or self._load())(*(array.__array_interface__["data"][0] for array in arrays), *sizes)

    def _check(self, shapes: tuple[tuple[int, ...], ...]) -> list[int]:
        """The loops check no index, so the shapes are checked here."""
        sizes: dict[str, int] = {}
        for shape, (name, _, _, wanted) in zip(shapes, self._layouts, strict=True):
            pairs = zip(shape, wanted, strict=False)
            if len(shape) != len(wanted) or any(
                n != (sizes.setdefault(w, n) if isinstance(w, str) else w) for n, w in pairs
            ):
                raise ValueError(f"{name} is of shape {shape}, and not {wanted} with {sizes}.")
        if len(self._checked) < 100:
            self._checked[shapes] = [sizes[each] for each in self._sizes]
        return [sizes[each] for each in self._sizes]

    def _load(self) -> Any:
        with _loading:
            if self._function is None:
                try:
                    self._holder, address = self._from_cache()
                except Exception as error:  # A later llvmlite, or another system, may not load it this way.
                    _log.info("The kernel %s is compiled at each start: %s", self.loops.__name__, error)
                    self._holder = self._entry()
                    address = self._holder.address
                kinds = [ctypes.c_void_p] * len(self._layouts) + [ctypes.c_ssize_t] * len(self._sizes)
                self._function = ctypes.CFUNCTYPE(None, *kinds)(address)
        return self._function

    def _from_cache(self) -> tuple[Any, int]:
        """What holds the machine code, and its address."""
        import llvmlite
        from llvmlite import binding as llvm

        source = Path(inspect.getfile(self.loops)).read_bytes() + Path(__file__).read_bytes()
        machine = f"{llvmlite.__version__} {_processor()}".encode()
        name = f"{self.loops.__name__.strip('_')}-{zlib.crc32(source):08x}-{zlib.crc32(machine):08x}"
        symbol, _, code = cached_bytes(name, self._object_file).partition(b"\0")
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        if not (address := engine.get_function_address(symbol.decode())):
            raise LookupError("its object file does not hold it")
        return engine, address

    def _object_file(self) -> bytes:
        """After the entry's name. Calls into Numba serve exceptions and allocation only, so they are cut out."""
        from llvmlite import binding as llvm

        entry = self._entry()
        module = llvm.parse_assembly(_RUNTIME.sub(r"define internal \1 { unreachable }", entry.inspect_llvm()))
        if left := [each.name for each in module.functions if each.is_declaration and each.name[:5] != "llvm."]:
            raise LookupError(f"it calls {left}")
        return bytes(entry.native_name.encode() + b"\0" + _target().emit_object(module))

    def _entry(self) -> Any:
        """A C function that takes the arrays' addresses, and then their sizes."""
        import numba

        options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "nsz", "nnan"}}
        names = [name for name, *_ in self._layouts]
        arrays = (f"carray({name}, ({''.join(f'{each}, ' for each in shape)}))" for name, *_, shape in self._layouts)
        scope: dict[str, Any] = {"carray": numba.carray, "loops": numba.njit(inline="always", **options)(self.loops)}
        exec(f"def entry({', '.join(names + self._sizes)}): loops({', '.join(arrays)})", scope)
        pointers = [numba.types.CPointer(numba.from_dtype(kind)) for _, _, kind, _ in self._layouts]
        return numba.cfunc(numba.void(*pointers, *[numba.intp] * len(self._sizes)), **options)(scope["entry"])


def kernel(**layouts: str) -> Callable[[Callable[..., None]], Kernel]:
    """Give each argument's type and shape, such as "float32[cells, 4]", after "out" if the loops write to it.

    The loops may not allocate, reshape or raise, and must not meet NaN. Numbers from other files come in as arrays,
    since the cache knows of changes to the kernel's own file only.
    """
    return lambda loops: Kernel(loops, layouts)


def _parsed(layout: str) -> tuple[bool, np.dtype, tuple[int | str, ...]]:
    words = re.findall(r"\w+", layout)
    written = words[0] == "out"
    return (
        written,
        np.dtype(words[written]),
        tuple(int(each) if each.isdigit() else each for each in words[written + 1 :]),
    )


@cache
def _processor() -> tuple[str, str]:
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Not every system tells.
        return llvm.get_host_cpu_name(), ""


def _target() -> Any:
    from llvmlite import binding as llvm

    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(*_processor(), opt=3, reloc=relocation, codemodel="jitdefault", jit=True)
