"""The default scheme: plausible detours, each carried with a secret bias."""
