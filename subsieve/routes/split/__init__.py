"""The split: divide all rows into balanced parts, and keep related rows in the same part.

A *unit* is a set of rows that must go to the same part. Two rows are in the same unit if they share
a value in a column of --keep-together, if they are alike under --match, or if a chain of such pairs
connects them.

The rows are sorted and cut into *ranges*, as for de-duplication, and are known by their numbers in
that order. One worker holds a few numbers for every row, but no worker holds all rows' contents.

To share the work, rows are also grouped in these ways:

- A *cluster* is a set of rows that may be alike, and are therefore compared with each other.
- A *region* is a set of rows with nearby feature vectors.
- A *batch* is the clusters that one worker compares, or the small units that one worker assigns.
- A *window* is the units of a batch that the search considers at one time.

The modules, in the order in which their steps run:

- `classes`: turns the values of --stratify into numbered classes.
- `splitter`: holds the settings that all steps share, and cuts the input into ranges.
- `shared_values`: finds the pairs of rows that share a value of --keep-together.
- `alike`: finds the pairs of rows that are alike under --match.
- `layout`: joins those pairs into units, and decides which worker assigns each unit.
- `unit_totals`: adds up the features and the class counts of each unit.
- `placing`: assigns the units to the parts, with the search in `subsieve.solve.parts`.
- `crossing`: finds the most similar pairs of rows that ended up in different parts.
- `outcome`: measures the parts, and builds the report.

`run` calls the steps in memory, and `subsieve.beam.stages.split` calls the same steps on Beam.
"""
