"""Vector machine code from plain Python arithmetic, through the LLVM that numba brings.

Arithmetic on a `Value` computes nothing: it appends an instruction to a `Code`. Each instruction
is an IEEE operation that LLVM may neither reorder nor fuse, so results are the same bit for bit on
every CPU and for any number of lanes. A potential compiles in a fraction of a second this way.
"""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir

FLOAT, INTEGER = ir.DoubleType(), ir.IntType(64)
_LANE_INDEX = ir.IntType(32)
_LONGEST_UNROLLED = 8


def _vector(element: ir.Type, lanes: int) -> ir.Type:
    return element if lanes == 1 else ir.VectorType(element, lanes)


def _operator(on_floats: str, on_integers: str, swapped: bool = False) -> Any:
    def method(self: Value, other: Any) -> Value:
        operands = self.code.alike(*((other, self) if swapped else (self, other)))
        name = on_floats if self.element == FLOAT else on_integers
        return Value(self.code, getattr(self.code.builder, name)(*operands))

    return method


def _comparison(symbol: str) -> Any:
    def method(self: Value, other: Any) -> Value:
        builder = self.code.builder
        compare = builder.fcmp_ordered if self.element == FLOAT else builder.icmp_signed
        return Value(self.code, compare(symbol, *self.code.alike(self, other)))

    return method


class Value:
    """A float64, a 64-bit integer or a truth value in each of some lanes."""

    def __init__(self, code: Code, node: Any) -> None:
        self.code, self.node = code, node
        self.lanes: int = getattr(node.type, "count", 1)
        self.element = getattr(node.type, "element", node.type)

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", True)
    __floordiv__, __mod__ = _operator("", "udiv"), _operator("", "urem")
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __lt__, __gt__, equals = _comparison("<"), _comparison(">"), _comparison("==")

    def __neg__(self) -> Value:
        return Value(self.code, self.code.builder.fneg(self.node))

    def __abs__(self) -> Value:
        return intrinsic("fabs", self)

    def view(self, element: ir.Type) -> Value:
        """Return the same bits, read as `FLOAT` or as `INTEGER`."""
        return Value(self.code, self.code.builder.bitcast(self.node, _vector(element, self.lanes)))


def _code_of(*operands: Any) -> Code:
    return next(operand.code for operand in operands if isinstance(operand, Value))


def intrinsic(name: str, *operands: Any) -> Value:
    """Call one of LLVM's exactly rounded functions of floats, such as sqrt or rint."""
    code = _code_of(*operands)
    nodes = code.alike(*operands)
    kind = nodes[0].type
    symbol = f"llvm.{name}.{f'v{kind.count}' if isinstance(kind, ir.VectorType) else ''}f64"
    function = code.module.globals.get(symbol) or ir.Function(
        code.module, ir.FunctionType(kind, [kind] * len(nodes)), symbol
    )
    return Value(code, code.builder.call(function, nodes))


def fma(a: Any, b: Any, c: Any) -> Value:
    """Return ``a * b + c``, rounded once."""
    return intrinsic("fma", a, b, c)


def where(condition: Value, yes: Any, no: Any) -> Value:
    """Choose lane by lane, without a branch."""
    code = condition.code
    choices = code.alike(yes, no, lanes=condition.lanes)
    return Value(code, code.builder.select(condition.node, *choices))


def maximum(a: Any, b: Any) -> Value:
    """Return the larger number, or `b` if either is NaN."""
    return where(a > b, a, b)


def minimum(a: Any, b: Any) -> Value:
    """Return the smaller number, or `b` if either is NaN."""
    return where(a < b, a, b)


class Memory:
    """Consecutive numbers, of which an index reads or writes `lanes` at a time."""

    def __init__(self, code: Code, pointer: Any, element: ir.Type, lanes: int, step: int) -> None:
        self._code, self._pointer, self._element = code, pointer, element
        self._lanes, self._step = lanes, step

    def window(self, lanes: int) -> Memory:
        """Return the same memory, where index i stands for the numbers i to i + lanes."""
        return Memory(self._code, self._pointer, self._element, lanes, 1)

    def part(self, first: Any, lanes: int) -> Memory:
        """Return the same values, cut down to `lanes` lanes from the lane `first` on."""
        pointer = self._code.builder.gep(self._pointer, self._code.alike(first, element=INTEGER))
        return Memory(self._code, pointer, self._element, lanes, self._step)

    def __getitem__(self, index: Any) -> Value:
        return Value(self._code, self._code.builder.load(self._address(index), align=8))

    def __setitem__(self, index: Any, value: Any) -> None:
        (node,) = self._code.alike(value, lanes=self._lanes, element=self._element)
        self._code.builder.store(node, self._address(index), align=8)

    def _address(self, index: Any) -> Any:
        builder = self._code.builder
        first = builder.gep(self._pointer, self._code.alike(index * self._step, element=INTEGER))
        return builder.bitcast(first, _vector(self._element, self._lanes).as_pointer())


class Code:
    """A function in the making, whose arguments are separate float64 arrays and then integers."""

    def __init__(self, arrays: int, integers: int) -> None:
        self.module = ir.Module()
        signature = [FLOAT.as_pointer()] * arrays + [INTEGER] * integers
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), signature), "run")
        self._entry = ir.IRBuilder(function.append_basic_block())
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._entry.position_before(self._entry.branch(self.builder.block))
        self._hidden: dict[tuple[float, int], Any] = {}
        for array in function.args[:arrays]:
            array.add_attribute("noalias")
        self.arrays = [Memory(self, array, FLOAT, 1, 1) for array in function.args[:arrays]]
        self.integers = [Value(self, integer) for integer in function.args[arrays:]]

    def alike(self, *operands: Any, lanes: int = 1, element: ir.Type = FLOAT) -> list[Any]:
        """Return LLVM values of one type, with numbers and scalars repeated in every lane."""
        values = [operand for operand in operands if isinstance(operand, Value)]
        lanes = max([lanes, *(value.lanes for value in values)])
        kind = _vector(values[0].element if values else element, lanes)

        def widened(operand: Any) -> Any:
            if not isinstance(operand, Value):
                # Sums start at zero and maxima at -inf, which LLVM drops if it can see them.
                if lanes > 1 and kind.element == FLOAT and 0 < abs(operand) < np.inf:
                    return self._in_lanes(operand, lanes)
                return ir.Constant(kind, operand if lanes == 1 else [operand] * lanes)
            if operand.lanes == lanes:
                return operand.node
            empty = ir.Constant(kind, None)
            first = self.builder.insert_element(empty, operand.node, _LANE_INDEX(0))
            zeros = ir.Constant(ir.VectorType(_LANE_INDEX, lanes), None)
            return self.builder.shuffle_vector(first, empty, zeros)

        return [widened(operand) for operand in operands]

    def constant(self, number: float, lanes: int = 1) -> Value:
        """Return a float in every lane."""
        return Value(self, *self.alike(float(number), lanes=lanes))

    def _in_lanes(self, number: float, lanes: int) -> Any:
        """A float in several lanes, hidden from the compiler in a variable of the module.

        LLVM spends two instructions on spreading a known constant over a register at each use.
        It keeps an unknown one spread out in memory, where arithmetic reads it for nothing.
        """
        if (number, lanes) not in self._hidden:
            kind = _vector(FLOAT, lanes)
            variable = ir.GlobalVariable(self.module, kind, f"constant{len(self._hidden)}")
            variable.initializer = ir.Constant(kind, [number] * lanes)
            self._hidden[number, lanes] = self._entry.load(variable)
        return self._hidden[number, lanes]

    def lane_numbers(self, lanes: int) -> Value:
        """Return 0, 1, 2, … across two or more lanes."""
        return Value(self, ir.Constant(_vector(INTEGER, lanes), list(range(lanes))))

    def local(self, size: int, lanes: int = 1, element: ir.Type = FLOAT) -> Memory:
        """Return room for `size` values on the stack; LLVM moves what it can to registers."""
        room = self._entry.alloca(ir.ArrayType(_vector(element, lanes), size))
        return Memory(self, self._entry.bitcast(room, element.as_pointer()), element, lanes, lanes)

    def range(self, start: Any, stop: Any, step: int = 1, unroll: bool = True) -> Iterator[Any]:
        """Use in a for statement to emit a loop. With `unroll`, a short, fixed one is unrolled."""
        fixed = isinstance(start, int) and isinstance(stop, int)
        if fixed and len(range(start, stop, step)) <= (_LONGEST_UNROLLED if unroll else 1):
            yield from range(start, stop, step)
            return
        builder, counter = self.builder, self.local(1, element=INTEGER)
        counter[0] = start
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index = counter[0]
        builder.cbranch((index < stop).node, body, after)
        builder.position_at_end(body)
        yield index
        counter[0] = index + step
        builder.branch(test)
        builder.position_at_end(after)

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        """Emit code that runs only if a scalar condition holds."""
        with self.builder.if_then(condition.node):
            yield

    def compile(self) -> Callable[..., None]:
        """Return the function, which releases the GIL. It checks no sizes."""
        self.builder.ret_void()
        machine = _target_machine()
        module = llvm.parse_assembly(str(self.module))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        tuning = llvm.create_pipeline_tuning_options(speed_level=1)
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        kinds = [ctypes.c_void_p] * len(self.arrays) + [ctypes.c_int64] * len(self.integers)
        native = ctypes.CFUNCTYPE(None, *kinds)(engine.get_function_address("run"))

        # The engine owns the machine code, so the function has to hold on to it.
        def run(*arguments: Any, _engine: Any = engine) -> None:
            native(*(a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments))

        return run


def register_lanes() -> int:
    """Return the lanes to plan for in one register: 8 with AVX-512, and otherwise 4."""
    return 8 if "+avx512f" in _processor()[1] else 4


def _processor() -> tuple[str, str]:
    """The name and features of this CPU, or of the one that numba's environment variables name."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def lanewise(function: Callable[..., Any], inputs: int, outputs: int) -> Callable[..., Any]:
    """Compile ``function(code, given, found, parameters)``, which fills `found` from `given`.

    The result maps an ``(n, inputs)`` array and the parameters to an ``(n, outputs)`` array.
    """
    code = Code(arrays=3, integers=1)
    source, target, parameters = code.arrays
    given, found = code.local(inputs), code.local(outputs)
    for row in code.range(0, code.integers[0]):
        for i in code.range(0, inputs):
            given[i] = source[row * inputs + i]
        function(code, given, found, parameters)
        for i in code.range(0, outputs):
            target[row * outputs + i] = found[i]
    run = code.compile()

    def apply(points: Any, numbers: Any = ()) -> Any:
        points = np.ascontiguousarray(points, dtype=float).reshape(-1, inputs)
        out = np.empty((len(points), outputs))
        run(points, out, np.ascontiguousarray(numbers, dtype=float), len(points))
        return out

    return apply
