"""Compiles the steps of a kernel to machine code only once, as part of that kernel.

Left alone, numba optimises each function together with all that it calls and makes machine code of
it, so a step that lies six calls deep is compiled seven times.
"""

import gc
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import codegen, compiler, ir, lowering, registry, typed_passes
from numba.core.analysis import must_use_alloca
from numba.core.compiler_machinery import register_pass
from numba.core.datamodel import models, register_default
from numba.core.target_extension import CPU, jit_registry

_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_types: Any = numba.types


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only shrink the code, since it is optimised in full once the kernel is linked."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_instruction_combine_pass()
                passes.add_simplify_cfg_pass()
                passes.run(function, self._codegen._pass_builder())


class _StepLibrary(_Library):
    """Code that is only ever linked into its callers."""

    # There is no machine code in which to note the address of a Python environment.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Flags(compiler.Flags):  # type: ignore[misc]
    def values(self) -> Any:
        """The key to numba's versions of `max` or `np.zeros`: only the flags that they inherit.

        It is compared for every expression, and never equals the key of another program's code.
        """
        return {name: self._values.get(name) for name in ("nrt", "forceinline", "fastmath")}


class _WholeTuple(models.TupleModel):  # type: ignore[misc]
    """One argument, where numba would pass seven for each array in it."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


@register_default(_types.NamedTuple)  # type: ignore[untyped-decorator]
def _tuple_model(manager: Any, kind: Any) -> Any:
    is_ours = kind.instance_class.__module__.startswith("voltway.")
    return (_WholeTuple if is_ours else models.TupleModel)(manager, kind)


class _Lower(lowering.Lower):  # type: ignore[misc]
    def _find_singly_assigned_variable(self) -> None:
        """Keep unchanged arguments off the stack, from which each use would load a whole tuple."""
        super()._find_singly_assigned_variable()
        if self.context.enable_nrt:  # Reference counting clears a variable's place on the stack.
            return
        made = [each for block in self.blocks.values() for each in block.find_insts(ir.Assign)]
        times = Counter(each.target.name for each in made)
        arguments = {each.target.name for each in made if isinstance(each.value, ir.Arg)}
        unchanged = {name for name in arguments if times[name] == 1}
        self._singly_assigned_vars |= unchanged - must_use_alloca(self.blocks)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name, lowering_class = "voltway_lowering", _Lower


class StepCompiler(compiler.Compiler):  # type: ignore[misc]
    library: type[_Library] = _StepLibrary

    def define_pipelines(self) -> Any:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [
            (_Lowering if each is typed_passes.NativeLowering else each, description)
            for each, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        self.state.flags = _Flags(self.state.flags)
        return super().compile_extra(function)


class KernelCompiler(StepCompiler):
    library = _Library

    def compile_extra(self, function: Any) -> Any:
        with _no_garbage_collection(), _overloads_as_steps():
            return super().compile_extra(function)


class Step(registry.CPUDispatcher):  # type: ignore[misc]
    """One version serves every constant and every width of integer that callers pass."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        plain = map(_types.unliteral, arguments)
        widened = tuple(_types.int64 if each in _types.signed_domain else each for each in plain)
        return super().get_call_template(widened, keywords)


@contextmanager
def _overloads_as_steps() -> Iterator[None]:
    """numba's lock is held meanwhile, so this reaches only the functions that a kernel calls."""
    usual = jit_registry.pop(CPU)
    jit_registry[CPU] = lambda **options: numba.jit(
        **options | _NO_WRAPPERS, pipeline_class=StepCompiler
    )
    try:
        yield
    finally:
        del jit_registry[CPU]
        jit_registry[CPU] = usual


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects that live on, which each collection would visit."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # Count them as old, or the next collection would visit them.
            gc.freeze()
            gc.unfreeze()
        if was_on:
            gc.enable()
