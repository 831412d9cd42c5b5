"""Any text file: its container, its encoding, its rows, and edits on its bytes."""
