"""Goals say what the picks are for, such as a summary of the data or a training set.

Everything that is particular to one goal lives in that goal's module or folder here. The rest of
subsieve never imports those. It looks a goal up in `registry`, and calls the methods of
`base.Goal`. To add a goal, subclass `Goal` and list the new class in `registry.GOALS`.
"""
