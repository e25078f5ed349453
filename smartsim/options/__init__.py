"""Every option, declared once. Keywords, flags, design-file keys and the page's fields use these.

To add an option, declare it in the file for its job, put it in that file's tuple, and use it.
Nothing here imports NumPy, so that ``--help`` is instant.

option.py      what a declaration holds
values.py      the types of value, with their limits
keywords.py    a function's keywords, made from declarations
common.py      options that planning, analysis and simulation share
outcome.py     the family, and the settings of clusters, visits and survival times
planning.py    what ``plan`` assumes, and what is asked of a plan
analysis.py    how ``analyze`` reads a file, and how it estimates
report.py      what is reported of an analysis, and analysis plans
studies.py     simulation studies and pilots
"""
