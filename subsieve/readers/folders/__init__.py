"""Knows the conventions of dataset folders, which hold more than just their data files.

- `companions.py` leaves out the files that hold no rows, such as a README or a licence.
- `results.py` recognizes the files that earlier subsieve runs wrote.
- `cards.py` chooses one config of a Hugging Face dataset, as its README declares them.
- `splits.py` tells the user when the input mixes splits such as train and test.
- `features.py` carries Hugging Face's column metadata from the input to the output.
- `lakes.py` finds Delta Lake, Iceberg and Hudi tables, and `delta.py` reads a Delta Lake log.
- `images.py` reads a folder of images as a table of paths and labels.
"""
