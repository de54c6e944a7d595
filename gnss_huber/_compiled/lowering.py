"""From a kernel's Python to machine code that needs neither numba nor the interpreter. Only this imports numba."""

from functools import cache
from types import FunctionType
from typing import Any, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from gnss_huber._compiled import allocate, machine, release
from gnss_huber._compiled.calling import Kernel, Kind
from gnss_huber._compiled.store import Code

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_NUMBERS = {"?": types.boolean, "q": types.int64, "d": types.float64}
_RESULT_LETTERS = {types.none: "", types.boolean: "?", types.int64: "q", types.uint64: "Q", types.float64: "d"}
_BYTES, _WORD = ir.IntType(8).as_pointer(), ir.IntType(64)
# numpy's PyArrayObject_fields, after the object's head: data, the number of axes, and the address of their lengths
_DATA_AT, _SHAPE_AT = object.__basicsize__, object.__basicsize__ + 16


def lower(kernel: Kernel, kinds: tuple[Kind, ...]) -> Code:
    compiled, arguments = _dispatcher(kernel), types.Tuple([_numba_type(kind) for kind in kinds])

    def unpack(_: Any, words: Any) -> Any:
        return arguments(words), lambda context, builder, _, given: _read(context, builder, arguments, [given[0]])

    unpacked: Any = intrinsic(unpack)
    entry = numba.njit((types.CPointer(types.int64),), **_OPTIONS)(lambda words: compiled(*unpacked(words)))
    (result,) = cast(Any, entry).overloads.values()
    returned = result.signature.return_type
    letters = "".join(_RESULT_LETTERS[each] for each in getattr(returned, "types", [returned]))
    return Code(result.fndesc.mangled_name, letters, machine.emit(result.library.get_llvm_str()))


@cache
def _dispatcher(kernel: Kernel) -> Any:
    """numba's version of the function, in which kernels, `allocate` and `release` stand for their compiled selves."""
    names = kernel.used_globals()
    for name, value in names.items():
        if isinstance(value, Kernel):
            names[name] = _dispatcher(value)
        elif value is allocate or value is release:
            names[name] = _calloc if value is allocate else _free
    function = FunctionType(kernel.function.__code__, names | {"__name__": kernel.function.__module__})
    return numba.njit(fastmath={"reassoc", "contract", "nsz"} if kernel.any_order else False, **_OPTIONS)(function)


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
