"""Speed, memory and quality, measured side by side. Start with `python -m benchmarks --help`."""
