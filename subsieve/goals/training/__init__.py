"""Implements `--goal training`, which picks a small training set for a classifier.

The picks are typical examples of each class, and avoid rows whose labels are probably wrong.

    `goal`           the class through which the rest of subsieve uses this package
    `class_codes`    reads the column of labels
    `class_counts`   counts the rows of each class, and refuses a column that holds no classes
    `label_model`    a classifier, fitted to a sample, that says how far to trust each row's label
    `ridge`          the ridge regression behind that classifier
    `penalty`        chooses the regression's penalty
    `trust`          turns the classifier's scores into a trust and a suggested label
    `probabilities`  says how plausible each label is, which ranks the labels that look wrong
    `objective`      facility location within each class, with rows weighted by their trust
    `accuracy`       measures how well the picks train a classifier
    `label_checks`   looks for misspelt labels, and for numbers that are no classes
    `report`         puts those findings into the JSON report
    `warnings`       warns of bad labels, and of picks that do no better than random rows
    `section`        what the text summary and the HTML page say
"""
