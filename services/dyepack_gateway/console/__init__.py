"""The web console: plain ES modules under static/, which call the same API as any other client."""
