"""Implements `--goal training`, which picks a small training set for a classifier.

The picks are typical examples of each class, and avoid rows whose labels are probably wrong.

    `goal`          the class through which the rest of subsieve uses this package
    `class_codes`   reads the column of labels
    `class_counts`  counts the rows of each class, and refuses a column that holds no classes
    `label_model`   a classifier, fitted to a sample, that says how far to trust each row's label
    `ridge`         the ridge regression behind that classifier
    `objective`     facility location within each class, with rows weighted by that trust
    `report`        measures how well the picks train a classifier, and warns if they do badly
    `section`       what the text summary and the HTML page say about those measurements
"""
