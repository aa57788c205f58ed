"""The readers for formats that store typed columns or matrices.

- `parquet.py` reads Parquet.
- `ipc.py` reads Arrow IPC files and streams, including Feather.
- `npy.py` reads a single NumPy array.
- `npz.py` reads a sparse matrix from `scipy.sparse.save_npz`.
- `arrays.py` reads the other kind of `.npz` file, the named arrays from `numpy.savez`.
- `matrix_market.py` reads Matrix Market, which is text but shares code with `npz.py`.
"""
