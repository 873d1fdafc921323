"""What a fit returns.

result
    A view of one state, with the estimation behind it unless it was loaded from a file.
report
    What a method such as ``describe()`` returns: some tables, with their notes and plots.
shared file
    One that is saved with ``remove_data=True``.
"""
