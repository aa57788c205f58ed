"""The goal `training`: a small training set that teaches a classifier nearly as well as all rows.

The picks cover each class, and avoid rows whose labels are probably wrong.

    `goal`          connects the modules below to the shared steps of a run
    `class_codes`   reads the column of labels
    `class_counts`  counts the rows of each class, and refuses a column that holds no classes
    `label_model`   a classifier, fitted to a sample, that says how far to trust each row's label
    `ridge`         the ridge regression behind that classifier
    `objective`     facility location within each class, with rows weighted by that trust
    `report`        the report's field `training`, and the warnings
    `section`       what the text summary and the HTML page say about that field
"""
