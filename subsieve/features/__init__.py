"""Turns the user's tables into blocks of rows with feature vectors, on which a job works.

Rows go through three steps. First they are *extracted*: the job's columns are read and checked.
Then the *scales* are measured, which are the means, spreads and categories over all rows. Finally
the rows are *encoded*: the scales turn the extracted columns into feature vectors.

- Extracting: `extractor` reads the columns of a table. `choice` decides which columns are features,
  `compared` decides which ones --match compares, and `usage` records the outcome. `loading` applies
  the extractor to data in memory, and `matrices` handles a precomputed matrix. `memory_tables`
  converts Python data, such as a list of texts or of edges, to an Arrow table.
- Measuring: `scaling` measures and applies the scales. For spreadsheet-like columns, `column_stats`
  describes each column, `roles` decides if it is a number or a category, and `table_scales` builds
  the feature matrix. `fitting_sample` gathers the rows on which a model is fitted, if needed.
- Encoding: `summary` encodes the rows and adds up their statistics, and `evaluation_sample` keeps a
  few random rows on which the picks are judged.
- Reporting: `account` lists the columns that were used, `column_warnings` and `input_warnings`
  point out likely mistakes, and `histograms` counts values for the charts of the HTML page.
- Extra tables: `side_rows` checks and loads the rows that a job uses besides its input, such as a
  test set or rows that were chosen earlier. `side_table` is the interface to such a table, which
  `memory_sides` implements for Python data. For a test set, `against_rows` chooses its columns, and
  `leak_fields` chooses the input's columns to compare with them.
"""
