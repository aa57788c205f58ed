"""The points of feature-based: the stock of each feature, and its distribution."""
