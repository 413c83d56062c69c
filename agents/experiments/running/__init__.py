"""Playing the runs of a comparison or a sweep."""
