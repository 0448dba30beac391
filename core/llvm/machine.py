"""Machine code for this processor, by the LLVM that comes inside llvmlite."""

import ctypes
from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding as llvm
from scipy.special import cython_special

SPECIAL_FUNCTIONS = {name: f"stratalens_{name}" for name in ("gammaln", "psi", "erfcx")}
"""The functions that machine code takes from SciPy, with the symbols that it knows them by."""

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def address(array: np.ndarray) -> int:
    return int(array.__array_interface__["data"][0])


def cython_address(module: Any, name: str, signature: str = "") -> int:
    """Where a function of SciPy's C interface is. Of a function's forms, the `signature` picks one."""
    for key in (name, *(f"__pyx_fuse_{form}{name}" for form in range(4))):
        if (capsule := module.__pyx_capi__.get(key)) and _capsule_name(capsule).startswith(
            signature.encode()
        ):
            return int(_capsule_pointer(capsule, _capsule_name(capsule)))
    raise ImportError(f"{module.__name__} has no function {name}")


@cache
def processor() -> tuple[str, str, str, str]:
    """All that machine code depends on: the system, the processor, its features, and LLVM."""
    features = ""
    with suppress(RuntimeError):  # some systems do not tell
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, llvmlite.__version__


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features, _ = processor()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "pic" if "ppc" in target.name else "default"
    return target.create_target_machine(name, features, reloc=relocation, codemodel="jitdefault", jit=True)


def compile_module(source: str, *, unrolled: bool = True) -> bytes:
    """An object file. Each call has a context of its own, as LLVM's cannot be shared between threads."""
    machine, context = _target_machine(), llvm.create_context()
    with llvm.parse_assembly(source, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization, options.loop_unrolling = True, unrolled
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))


class Library:
    """An object file, loaded. Its functions live as long as it does."""

    def __init__(self, code: bytes) -> None:
        for name, symbol in SPECIAL_FUNCTIONS.items():
            llvm.add_symbol(symbol, cython_address(cython_special, name, "double (double, int"))
        self._code = code  # LLVM reads it in place
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address = cache(self._address)

    def _address(self, name: str) -> int:
        if not (found := self._engine.get_function_address(name)):
            raise ImportError(f"the machine code has no function {name}")
        return int(found)
