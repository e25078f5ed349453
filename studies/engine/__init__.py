"""The study engine: seeded trials in blocks, run anywhere, saved as they finish, and summarised.

``study`` says what to run, ``build_tasks`` makes a ``task`` of each scenario and size, and
``runner`` has ``execution`` run them, ``saving`` keep them and ``results`` summarise them.
"""
