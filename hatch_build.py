"""Compiles the search's inner loops. With no compiler, the wheel is pure Python, and slower."""

import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools import Distribution, Extension

SERVICE = Path("services/optimizer")
MODULE = Path("gaugeplan_optimizer/criterion/_kernels")


class Kernels(BuildHookInterface):
    def initialize(self, version, build_data):
        self._scratch = tempfile.TemporaryDirectory()
        source = Path(self.root, SERVICE, MODULE).with_suffix(".c")
        if not (library := _compiled(source, self._scratch.name)):
            self.app.display_warning("gaugeplan's inner loops were not compiled: NumPy will do.")
        elif version == "editable":
            source.with_name(library.name).unlink(missing_ok=True)  # a process may have it mapped
            shutil.copy(library, source.parent)
        else:
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["force_include"][str(library)] = MODULE.with_name(library.name).as_posix()
            build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")

    def finalize(self, *_):
        self._scratch.cleanup()


def _compiled(source, folder):
    # Microsoft's compiler has no vector types, and a free-threaded Python no stable interface.
    if sys.platform == "win32" or sysconfig.get_config_var("Py_GIL_DISABLED"):
        return None
    extension = Extension(
        MODULE.name,
        [str(source)],
        extra_compile_args=["-O3", "-fopenmp-simd"],
        py_limited_api=True,
        optional=True,
    )
    command = Distribution({"ext_modules": [extension]}).get_command_obj("build_ext")
    command.build_lib = command.build_temp = folder
    command.ensure_finalized()
    command.run()
    library = Path(command.get_ext_fullpath(extension.name))
    return library if library.exists() else None
