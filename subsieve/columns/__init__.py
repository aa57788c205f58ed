"""Converts the columns of an input table into the arrays that objectives work on.

The central idea is a `Field`: a description of one thing to read from each row, such as the feature
vector or the cost. Start with `base`, which defines it, and `schema`, which matches the names that
a user types to the table's columns.

The fields:

- `vectors` and `bits`: feature vectors from numeric columns, lists, or hashes written as text.
- `plain`: spreadsheet-like columns, which may have categories and missing values.
- `text` and `images`: embeddings. The models and their cache are in the package `embedding`.
- `items`: the set of items that each row covers.
- `graph`: edge lists, and their conversion to one row per node.
- `constraint_columns` and `tokens`: costs, weights and quota groups.
- `row_text`: a row's cells as one string, for finding duplicates.
- `leak_text`: a test set's items, and the text that is searched for them.
- `whole_rows`: unchanged rows, for an objective that the user wrote.

Their helpers:

- `foreign` and `in_memory` convert Python data, such as a data frame, to an Arrow table.
- `cells`, `dates` and `patterns` parse numbers, amounts and dates that are written as text.
- `paths` and `image_files` read nested fields and image files.
- `cell_text` gives the text of a cell, `chats` that of a chat, and `json_text` that of other data.
- `nested_cells` makes equal chats and lists compare equal, however they are stored.
- `token_lists` tells lists of token ids from embeddings.
- `formula_guard` keeps spreadsheets from running the cells of CSV output as formulas.
- `names` guesses a column's meaning from its name, and `group_names` names the groups of rows.
- `remarks` names the extra columns that embedding adds.
- `initial` and `content` recognize the rows that the user has already chosen.
"""
