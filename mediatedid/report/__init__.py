"""Tables, summaries and plots.

presentation
    The facts about a result that are put into words here. Nothing else about a result is known.
content
    What stands at one place of a table: a text, or a number with its marks.
grid
    A table's contents in rows and columns, before any format lays them out.
words
    The display names of variables and labels, which the user's ``labels=`` can change.
"""
