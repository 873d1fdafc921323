"""Reading the caller's columns, in whatever frame and dtype they come.

frame
    The caller's data, narrowed to the rows of ``subset=`` and read one column at a time.
source
    What the user gives for a role such as the cluster: a column's name, or an array.
codes, labels
    A column's distinct values are its labels. A row's code is its label's place, or -1 if missing.
"""
