"""Low-level tools that the rest of subsieve is built on. None of them knows about selection.

- `rows`: `Rows`, the block of rows that every step takes and returns. Read this module first.
- `arrays`: helpers for numpy arrays, sparse matrices and rows of varying length.
- `arrow`: helpers for Arrow's types and arrays.
- `match_tables`: Arrow tables that carry several vectors, or an image's detail, for each row.
- `joined_text`: packs the texts of a row's columns into one string.
- `sparse`: `scipy.sparse`, imported on first use.
- `hashing`: 64-bit hashes that are the same in every process.
- `code_table`: a hash table that looks up whole arrays of integer keys at once.
- `moments`: the mean and variance of each feature, and standardization.
- `score_sample`: a random sample of the rows' scores, which gives their ranks.
- `top_rows`: lists of the n best rows, collected during a scan of the input.
- `threads`: the shared thread pool, and the limit of one thread for BLAS.
- `compiled`: the decorator that compiles inner loops with numba.
- `progress`: the calls through which long steps update a progress bar.
- `process` and `logs`: memory settings for our processes, and a guard for the root logger.
"""
