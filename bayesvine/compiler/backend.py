"""Turn LLVM's text into machine code. As a script, it does so for each job in a folder.

It imports nothing but llvmlite, so that a second process is ready at once.
"""

import contextlib
import hashlib
import os
import sys
from functools import cache
from typing import Any

import llvmlite.binding as llvm

THOROUGH = "; thorough\n"  # a first line that asks for all of LLVM's usual passes


@cache
def _initialise() -> None:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()


def target_machine(cpu: str, features: str) -> Any:
    """Return a generator of code that can be loaded anywhere in this process."""
    _initialise()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # The choices that Numba makes for its own code.
    place = "static" if target.name.startswith("x86") else "default"
    place = "pic" if target.name.startswith("ppc") else place
    return target.create_target_machine(cpu, features, 2, place, "jitdefault", jit=True)


def machine_code(text: str, cpu: str, features: str) -> bytes:
    """Compile a module. Its vectors are explicit, so for most a few cheap passes are enough."""
    machine = target_machine(cpu, features)
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2))
        if text.startswith(THOROUGH):
            passes = builder.getModulePassManager()
        else:
            passes = llvm.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
        passes.run(module, builder)
        passes.close()
        builder.close()
        return machine.emit_object(module)


def store(path: str, code: bytes) -> None:
    """Keep machine code behind its digest, whole or not at all."""
    draft = f"{path}.{os.getpid()}"
    with contextlib.suppress(OSError):  # the next process compiles it again
        with open(draft, "wb") as file:
            file.write(hashlib.sha256(code).digest() + code)
        os.replace(draft, path)


def fetch(path: str) -> bytes | None:
    """Invert `store`. A damaged file counts as none, because to run it could crash."""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        digest, code = file.read(32), file.read()
        return code if hashlib.sha256(code).digest() == digest else None
    return None


def claim(job: str) -> str | None:
    """Take a job's text, unless another process has."""
    try:
        os.rename(job, taken := f"{job}.taken")
        with open(taken, encoding="utf-8") as file:
            return file.read()
    except OSError:
        return None


def serve(jobs: str, folder: str, cpu: str, features: str) -> None:
    """Compile the jobs that are left into a folder, the newest first."""
    with contextlib.suppress(OSError):  # the jobs go with the process that made them
        while waiting := [name for name in os.listdir(jobs) if name.endswith(".ll")]:
            name = max(waiting)
            if (text := claim(os.path.join(jobs, name))) is not None:
                store(os.path.join(folder, name[9:-3]), machine_code(text, cpu, features))


if __name__ == "__main__":
    serve(*sys.argv[1:])
