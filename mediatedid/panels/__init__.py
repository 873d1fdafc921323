"""Time and units: periods, adoption dates and long panels."""
