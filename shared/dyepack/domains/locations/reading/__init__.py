"""From a file in any format to its positions, each with its place in the bytes."""
