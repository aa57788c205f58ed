"""Packaging. It lives here, not in pyproject.toml, because Beam's --setup_file runs this file."""

from pathlib import Path

from setuptools import find_packages, setup

PACKAGES = ["subsieve", "transforms", "pipeline"]
README = Path(__file__).with_name("README.md")

setup(
    name="subsieve",
    version="0.1.0",
    description="Pick the best k rows out of data too big for memory, with a proof of quality.",
    long_description=README.read_text(encoding="utf-8") if README.exists() else "",
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.11",
    packages=find_packages(include=PACKAGES + [f"{name}.*" for name in PACKAGES]),
    package_data={"": ["py.typed", "*.css"]},
    install_requires=[
        "apache-beam>=2.77,<3",
        "cloudpickle>=3",
        "numpy>=2.0",
        "pyarrow>=18",
        "scipy>=1.13",
        "threadpoolctl>=3.5",
        "tqdm>=4.66",
    ],
    extras_require={
        # Beam builds the package for --setup_file with the tools that it finds installed.
        "gcp": ["apache-beam[gcp]>=2.77,<3", "build>=1.2", "setuptools>=70.1"],
        # The last three are what Beam YAML needs.
        "test": [
            "pytest>=8",
            "pytest-xdist>=3.5",
            "pandas>=2.2",
            "build>=1.2",
            "jinja2>=3",
            "jsonschema>=4",
            "docstring-parser>=0.15",
        ],
        "lint": ["ruff>=0.17,<0.18", "mypy>=2.5,<2.6"],
    },
    entry_points={"console_scripts": ["subsieve = pipeline.cli:main"]},
)
