"""A main file and its companions travel, and are stored, as one zip."""
