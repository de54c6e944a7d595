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

ENTRY = "entry"  # takes a place for the result and the arguments as words, and returns a status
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


def emit(body: str, entry: str) -> bytes:
    module = llvm.parse_assembly(body)
    module.link_in(llvm.parse_assembly(entry))
    for function in module.functions:  # loading would end the process
        name = function.name
        if function.is_declaration and name.lower().startswith(("numba", "nrt_", "py", "_py")):
            raise TypeError(f"A kernel needs {name} of numba's run-time library, which is not there when it is loaded.")
    return _target().emit_object(module)


def load(name: str, code: Code) -> tuple[Any, Callable[..., int]]:
    """The engine that owns the code and must outlive it, and its entry. Kernels loaded later find it by name."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.data))
    engine.finalize_object()
    llvm.add_symbol(name, engine.get_function_address(code.body))
    return engine, _Entry(engine.get_function_address(ENTRY))


def _target() -> Any:
    processor, features, triple, *_ = description()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(processor, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)
