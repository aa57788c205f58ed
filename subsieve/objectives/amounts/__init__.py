"""The points of feature-based: the sum of each feature, and its distribution."""
