"""Machine code for this processor: made from LLVM's intermediate form, and loaded into the process."""

import ctypes
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from gnss_huber._runtime.compiled.store import Code

ENTRY = "_entry"  # takes a place for the result and the arguments as words, and returns a status
_Entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_char_p)


@cache
def description() -> tuple[str, ...]:
    """What machine code is good for: the processor, its features, and the versions that lay out the arguments."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    lowering = str(zlib.crc32(Path(__file__).with_name("lowering.py").read_bytes()))
    return llvm.get_host_cpu_name(), features, llvm.get_process_triple(), llvmlite.__version__, sys.version, lowering


def emit(name: str, symbol: str, body: str, entry: str) -> bytes:
    """An object file that shows only the function `symbol`, as `name`, and its entry."""
    module, shown = llvm.parse_assembly(body), {symbol: name, ENTRY: name + ENTRY}
    module.link_in(llvm.parse_assembly(entry))
    for value in (*module.functions, *module.global_variables):
        if value.name in shown:
            value.name = shown[value.name]
        elif not value.is_declaration:
            value.linkage = "internal"
        elif value.name.lower().startswith(("numba", "nrt_", "py", "_py")):  # loading would end the process
            raise TypeError(
                f"A kernel needs {value.name} of numba's run-time library, which a later run does not load."
            )
    return _target().emit_object(module)


def load(name: str, code: Code) -> Callable[..., int]:
    """Its entry. Kernels that are loaded later find it by name."""
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.data))
    engine.finalize_object()
    llvm.add_symbol(name, engine.get_function_address(name))
    return _Entry(engine.get_function_address(name + ENTRY))


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())


def _target() -> Any:
    processor, features, triple, *_ = description()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(processor, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)
