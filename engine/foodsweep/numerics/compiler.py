"""Numba's compiler, less the work that kernels have no use for. It shortens a machine's first run."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any, ClassVar

from llvmlite.ir import MDValue
from numba import types
from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes, IRProcessing


class KernelType(types.Type):
    """A numba type of foodsweep's."""

    # Attributes that are known when a kernel is compiled. The branch that one rules out is never compiled.
    constants: ClassVar[Mapping[str, bool]] = {}


@register_pass(mutates_CFG=False, analysis_only=False)
class _FoldConstants(FunctionPass):
    _name = "foodsweep_fold_constants"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        kinds = dict(zip(function.arg_names, state.args, strict=True))
        for block in function.blocks.values():
            for line in block.find_insts(ir.Assign):
                read = line.value
                if isinstance(read, ir.Expr) and read.op == "getattr":
                    kind = kinds.get(read.value.name)
                    if isinstance(kind, KernelType) and read.attr in kind.constants:
                        line.value = ir.Const(kind.constants[read.attr], line.loc)
                        definitions = function._definitions[line.target.name]
                        definitions[definitions.index(read)] = line.value
        return True


class KernelCompiler(Compiler):
    """For code without comprehensions, inner functions or long expressions of whole arrays."""

    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            each for each in manager.passes if each[0] not in (InlineClosureLikes, NopythonRewrites)
        ]
        manager.add_pass_after(_FoldConstants, IRProcessing)
        manager.finalize()
        return [manager]


class _CalleeLibrary(JITCodeLibrary):
    """Code that only kernels call. Each of them gets a copy, which is optimised as a part of it.

    Numba would also optimise it and make machine code of it alone, at every level of calls.
    """

    def add_ir_module(self, module: Any) -> None:
        """Kernels' loops are short, so unrolling one of unknown length costs more than it saves."""
        hint = MDValue(module, [], name=str(len(module.metadata)))
        hint.operands = hint, module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        for function in module.functions:
            for block in function.blocks:
                if block.terminator.opname == "br":
                    block.terminator.set_metadata("llvm.loop", hint)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Without machine code there is no place for an environment, which only Python objects need."""
        return SimpleNamespace(set_env=lambda *_: None)


class CalleeCompiler(KernelCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


_PLAIN = (types.Number, types.Boolean, types.CPointer, types.Array, KernelType)
_find_signature = types.Function.get_call_type
_signatures: dict[tuple[Any, ...], Any] = {}


def _remembered_signature(function: Any, context: Any, given: Any, keywords: Any) -> Any:
    """For each `+` or `[]`, numba would try dozens of overloads, again and again."""
    is_operator = getattr(function.typing_key, "__module__", "") == "_operator"
    if keywords or not is_operator or not all(isinstance(kind, _PLAIN) for kind in given):
        return _find_signature(function, context, given, keywords)
    key = function, *given
    if key not in _signatures:
        _signatures[key] = _find_signature(function, context, given, keywords)
    return _signatures[key]


@contextmanager
def compiling() -> Iterator[None]:
    """Hold numba's lock, and spare it repeated work until the end. Other code is compiled as usual."""
    with global_compiler_lock, ExitStack() as afterwards:
        if gc.isenabled():  # the collector would go through the compiler's many objects again and again
            gc.disable()
            afterwards.callback(gc.enable)
        afterwards.callback(setattr, types.Function, "get_call_type", types.Function.get_call_type)
        types.Function.get_call_type = _remembered_signature  # type: ignore[assignment, method-assign]
        yield
