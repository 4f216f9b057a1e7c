"""How a kernel is compiled as a part of another.

numba would optimise it and make machine code of it, then do both again in its caller, and in that one's
caller. Here it stays LLVM code until the outermost kernel, which takes a quarter less time.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class PartCompiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        self.state.library = _Part(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


class _Part(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # it keeps a copy for the callers
        for function in self.get_defined_functions():
            function.linkage = "available_externally"  # LLVM makes no machine code of these
