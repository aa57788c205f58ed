"""The interface through which the algorithms use an objective, and helpers built on it.

The search algorithms never see a particular objective. They see a set function f, and ask for its
value and for the gain of adding a row.
- `function` defines `Function` and `Point`, the two classes that every objective implements.
- `wrappers` builds one function from another, such as f given rows that are already chosen.
- `gradients` computes the gradient of f's continuous (multilinear) extension.
- `bounds` computes upper bounds on the best possible value, for the report.
"""
