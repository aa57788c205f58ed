"""Packaging. It lives here, not in pyproject.toml, because Beam's --setup_file runs this file."""

from pathlib import Path

from setuptools import find_packages, setup

# These folders are packages under their own name, and under one that no user's module can hide.
# In a checkout, a link in subsieve/ does the same.
SECOND_NAMES = {"subsieve.beam": "transforms", "subsieve.command": "pipeline"}
PACKAGES = {*find_packages(include=["subsieve", "subsieve.*"])} | {
    name + package.removeprefix(folder)
    for second, folder in SECOND_NAMES.items()
    for package in find_packages(include=[folder, f"{folder}.*"])
    for name in (folder, second)
}
DELTA = ["deltalake>=1.5"]
TEXT = ["wordllama>=0.4.0.post1,<0.5", "tokenizers<1"]
IMAGES = ["pillow>=11.3"]
MODELS = ["sentence-transformers>=6,<7", "transformers>=5,<6", "timm>=1", "torch>=2.7", *IMAGES]
README = Path(__file__).with_name("README.md")

setup(
    name="subsieve",
    version="0.1.0",
    description="Pick the best k rows out of data too big for memory, with a proof of quality.",
    long_description=README.read_text(encoding="utf-8") if README.exists() else "",
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.11",
    packages=sorted(PACKAGES),
    package_dir=SECOND_NAMES,
    package_data={"": ["py.typed", "*.css", "templates/*.jinja"]},
    install_requires=[
        "apache-beam>=2.78,<3",  # 2.77 may give a timer the key coder of a side input
        "chardet>=7.7,<8",
        "cloudpickle>=3",
        "jinja2>=3",
        "loky>=3.5",
        "numba>=0.61.2",
        "numpy>=2.2",
        "pyarrow>=21",
        "python-calamine>=0.4",
        "pyyaml>=6",
        "scipy>=1.13",
        "threadpoolctl>=3.5",
        "tqdm>=4.66",
        "zstandard>=0.18",
    ],
    extras_require={
        # Beam builds the package for --setup_file with the tools that it finds installed.
        "gcp": ["apache-beam[gcp]>=2.78,<3", "build>=1.2", "setuptools>=70.1"],
        "aws": ["apache-beam[aws]>=2.78,<3"],
        "delta": DELTA,
        "text": TEXT,
        "images": IMAGES,
        "models": MODELS,
        # For development only, from here on. The last two are for Beam YAML.
        "test": [
            "pytest>=8",
            "pytest-xdist>=3.5",
            "pandas>=2.2",
            "polars>=1.20",
            "scikit-learn>=1.4",
            "openpyxl>=3.1",
            "google-cloud-storage>=3",
            *DELTA,
            *TEXT,
            *IMAGES,
            "build>=1.2",
            "setuptools>=70.1",
            "import-linter>=2.18",
            "mypy>=2.5,<2.6",
            "jsonschema>=4",
            "docstring-parser>=0.15",
        ],
        # For tests/runners, with the two stores' extras.
        "test-runners": ["moto[server]>=5"],
        "lint": ["ruff>=0.17,<0.18", "mypy>=2.5,<2.6"],
    },
    entry_points={"console_scripts": ["subsieve = subsieve.command.cli:main"]},
)
