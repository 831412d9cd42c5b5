# Both run the `dyepack` that is installed, since pre-commit would install the whole server from
# this repository. Name the copy with `args: [--copy, PATH]`, or in DYEPACK_COPY. See docs/scans.md.
- id: dyepack-guard
  name: Keep the ids of your copy out of this commit
  entry: dyepack guard --staged
  language: system
  pass_filenames: false
  always_run: true
  stages: [pre-commit, pre-merge-commit]
- id: dyepack-guard-history
  name: Look for the ids of your copy in the folder and all its history
  entry: dyepack guard
  language: system
  pass_filenames: false
  always_run: true
  stages: [pre-push, manual]
