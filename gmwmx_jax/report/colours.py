"""The colours of the figures and of the page, from Paul Tol's schemes for colour-blind readers."""

DATA, MODEL, OUTLIER, FAINT = "#4477aa", "#cc3311", "#ee7733", "#888888"
PROCESSES = ("#228833", "#aa3377", "#998811", "#3399bb")
LAND, WATER = "#f7f5ef", "#e3eef6"
