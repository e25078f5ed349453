"""Users' generators, estimators, rules and measures: how each is called and checked."""
