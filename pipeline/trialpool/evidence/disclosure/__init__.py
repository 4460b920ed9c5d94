"""The rule for small cells: nothing in the results may describe too few participants.

`rule.gates` decides what an analysis must withhold, and `gate.Gate.release` withholds it, with
`screening` for a method's result and `names` for rare categories. Published studies are not
touched, and no pooled number changes.
"""
