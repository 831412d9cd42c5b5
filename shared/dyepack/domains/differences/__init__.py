"""What a copy changes, found by comparing it with the original. Nothing here loads a JIT."""
