"""What setup.cfg cannot say: the folders that install under other names, and the C kernels."""

from glob import glob

from setuptools import Extension, find_packages, setup

RENAMED = {
    "modern_baselines": "baselines",
    "modern.checkpoints": "checkpoints",
    "modern.datasets": "datasets",
}

setup(
    packages=[*find_packages(include=["modern", "modern.*"]), *RENAMED],
    package_dir={"modern": "modern", **RENAMED},
    ext_modules=[
        Extension(
            "modern.inference._kernels",
            sources=sorted(glob("modern/inference/c/*.c")),
            depends=sorted(glob("modern/inference/c/*.h")),
            extra_compile_args=["-O3", "-fno-math-errno", "-ffp-contract=fast", "-Wno-psabi"],
            py_limited_api=True,
        )
    ],
)
