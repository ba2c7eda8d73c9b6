"""Reads files as people really save them, and writes problems.

The rules this package keeps:

- A file gives the clean file's result, or an `InputError` that names the file, line and cause.
  Where two readings of it are plausible, it is never guessed.
- Tables are streamed, so memory does not grow with a file's length.
- `table` and what it imports load no SciPy, because workers use them.
"""
