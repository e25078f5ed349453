"""Each primary aim: what its analysis must show, and its large-sample power."""
