"""A dataset's variants and points, and how another file's rows are matched to them."""
