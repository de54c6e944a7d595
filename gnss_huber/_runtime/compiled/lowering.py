"""From a kernel's Python to machine code that needs neither numba nor the interpreter. Only this imports numba."""

import re
from functools import cache
from types import FunctionType
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

from gnss_huber._runtime.compiled import allocate, machine, release
from gnss_huber._runtime.compiled.calling import Kernel, Kind
from gnss_huber._runtime.compiled.store import Code

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_SHORT_BYTES = 200  # of bytecode: a formula of a line or two
_NUMBERS = {"?": types.boolean, "q": types.int64, "d": types.float64}
_RESULT_LETTERS = {types.none: "", types.boolean: "?", types.int64: "q", types.float64: "d"}
_BYTES, _WORD = ir.IntType(8).as_pointer(), ir.IntType(64)
# numpy's PyArrayObject_fields, after the object's head: data, the number of axes, and the address of their lengths
_DATA_AT, _SHAPE_AT = object.__basicsize__, object.__basicsize__ + 16


def lower(kernel: Kernel, kinds: tuple[Kind, ...], name: str) -> Code:
    compiled, arguments = _dispatcher(kernel), tuple(map(_numba_type, kinds))
    compiled.compile(arguments)
    result = compiled.overloads[arguments]
    body, symbol, returned = result.library.get_llvm_str(), result.fndesc.mangled_name, result.signature.return_type
    letters = "".join(_RESULT_LETTERS[each] for each in getattr(returned, "types", [returned]))
    needs = re.findall(r"^declare .*@(kernel_\w+)\(", body, re.MULTILINE)
    return Code(
        letters, needs, machine.emit(name, symbol, body, _entry(result.target_context, symbol, result.signature))
    )


def _entry(context: Any, symbol: str, signature: Any) -> str:
    """The function that Python calls: it reads the arguments from words, and hands them to the body."""
    module = context.create_module(machine.ENTRY)
    entry = ir.Function(module, ir.FunctionType(ir.IntType(32), [_BYTES, _WORD.as_pointer()]), machine.ENTRY)
    builder, cursor = ir.IRBuilder(entry.append_basic_block()), [entry.args[1]]
    values = [_read(context, builder, each, cursor) for each in signature.args]
    status, value = _call(context, builder, symbol, signature.return_type, signature.args, values)
    if signature.return_type != types.none:
        place = builder.bitcast(entry.args[0], context.get_data_type(signature.return_type).as_pointer())
        context.pack_value(builder, signature.return_type, value, place)
    builder.ret(status.code)
    return str(module)


def _call(context: Any, builder: Any, symbol: str, returned: Any, arguments: Any, values: Any) -> tuple[Any, Any]:
    callee = cgutils.get_or_insert_function(
        builder.module, context.call_conv.get_function_type(returned, arguments), symbol
    )
    return context.call_conv.call_function(builder, callee, returned, arguments, values)


@cache
def _dispatcher(kernel: Kernel) -> Any:
    """numba's version of the function. Short kernels that it calls are inlined, and the others called by name."""
    names = kernel.used_globals()
    for name, value in names.items():
        if isinstance(value, Kernel):
            names[name] = _dispatcher(value) if len(value.function.__code__.co_code) < _SHORT_BYTES else _by_name(value)
        elif value is allocate or value is release:
            names[name] = _calloc if value is allocate else _free
    function = FunctionType(kernel.function.__code__, names | {"__name__": kernel.function.__module__})
    return numba.njit(fastmath={"reassoc", "contract", "nsz"} if kernel.any_order else False, **_OPTIONS)(function)


@cache
def _by_name(kernel: Kernel) -> Any:
    """A call to machine code that is compiled once, where numba would compile it again within every caller."""

    def typed(_: Any, *given: Any) -> Any:
        kinds = tuple(map(_kind, given))
        loaded, arguments = kernel.prepare(kinds)[0], tuple(map(_numba_type, kinds))
        members = [_NUMBERS[letter] for letter in loaded.returns]
        returned = types.BaseTuple.from_types(members) if len(members) > 1 else members[0] if members else types.none

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return _call(context, builder, loaded.name, returned, arguments, cgutils.unpack_tuple(builder, values[0]))[
                1
            ]

        return returned(types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(typed)


def _kind(given: Any) -> Kind:
    if isinstance(given, types.Array):
        return as_dtype(given.dtype), given.ndim
    if members := getattr(given, "types", None):
        return given.instance_class, tuple(map(_kind, members))
    return "?" if isinstance(given, types.Boolean) else "q" if isinstance(given, types.Integer) else "d"


def _numba_type(kind: Kind) -> Any:
    if isinstance(kind, str):
        return _NUMBERS[kind]
    if isinstance(kind[1], int):
        return types.Array(numba.from_dtype(kind[0]), kind[1], "C")
    return types.BaseTuple.from_types([_numba_type(each) for each in kind[1]], kind[0])


def _read(context: Any, builder: Any, wanted: Any, cursor: list[Any]) -> Any:
    """A value from the words at the cursor, which moves on."""
    if members := getattr(wanted, "types", None):
        return context.make_tuple(builder, wanted, [_read(context, builder, each, cursor) for each in members])
    word, cursor[0] = builder.load(cursor[0]), builder.gep(cursor[0], [_WORD(1)])
    if not isinstance(wanted, types.Array):
        number = context.get_value_type(wanted)
        return builder.trunc(word, number) if wanted == types.boolean else builder.bitcast(word, number)

    def word_at(address: Any, offset: int) -> Any:
        return builder.load(builder.inttoptr(builder.add(address, _WORD(offset)), _WORD.as_pointer()))

    shape = [word_at(word_at(word, _SHAPE_AT), 8 * axis) for axis in range(wanted.ndim)]
    return _array(context, builder, wanted, builder.inttoptr(word_at(word, _DATA_AT), _BYTES), shape)


def _array(context: Any, builder: Any, wanted: Any, data: Any, shape: list[Any]) -> Any:
    array = context.make_array(wanted)(context, builder)
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(wanted.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, builder.bitcast(data, array.data.type), shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@intrinsic
def _calloc(_: Any, shape: Any, dtype: Any) -> Any:
    wanted = types.Array(dtype.instance_type, len(shape), "C")

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        lengths, count = cgutils.unpack_tuple(builder, given[0]), _WORD(1)
        for length in lengths:
            count = builder.mul(count, length)
        calloc = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_BYTES, [_WORD, _WORD]), "calloc")
        return _array(
            context, builder, wanted, builder.call(calloc, [count, _WORD(wanted.dtype.bitwidth // 8)]), lengths
        )

    return wanted(types.UniTuple(types.int64, len(shape)), dtype), generate


@intrinsic
def _free(_: Any, *arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        free = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), [_BYTES]), "free")
        for kind, array in zip(signature.args[0], cgutils.unpack_tuple(builder, given[0]), strict=True):
            builder.call(free, [builder.bitcast(context.make_array(kind)(context, builder, array).data, _BYTES)])
        return context.get_dummy_value()

    return types.none(types.StarArgTuple.from_types(arrays)), generate
