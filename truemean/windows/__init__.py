"""The first stage: what each sensor said, and when.

The rules this package keeps:

- A sensor's cells depend on its own readings alone, so no sensor can spoil another's.
- Cells merge, so a late reading lands where it belongs and old cells fold into longer ones.
- A sensor's cells are bounded by their number and not by their age, so a wrong clock loses none.
"""
