"""Time and units: periods, adoption dates and long panels.

row
    A row of the caller's data.
unit
    What a comparison counts: a panel's unit, or a row of wide data or of cross-sections. Its *id*
    is its place among the data's labels.
owner
    What is followed over time: a panel's unit, or a group of cross-sections such as a state.
calendar, place
    Every period in order, whether or not it has rows. A period's place is its number there.
wave
    A period in which the outcome was measured.
span
    The pre and the post periods of a comparison.
loss
    Some units or rows that are left out, with the reason.
"""
